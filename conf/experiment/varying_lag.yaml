# @package _global_
# The study of Myasnikov (2018), on a random map of his size.
defaults:
  - override /map: random_planar
  - override /design: varying_lag
  - override /estimators: varying_lag

reps: 500
