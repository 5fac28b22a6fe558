# @package _global_
defaults:
  - override /map: random_planar
  - override /design: sarar
  - override /estimators: ml_gmm

map:
  n: 400
design:
  heteroskedasticity: x1
reps: 2000
