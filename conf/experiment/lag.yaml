# @package _global_
defaults:
  - override /map: lattice
  - override /design: lag
  - override /estimators: ml
