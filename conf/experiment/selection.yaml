# @package _global_
defaults:
  - override /map: random_planar
  - override /design: lag
  - override /estimators: none

map:
  n: 100
selection:
  anselin: {procedure: anselin, alpha: 0.05}
  elhorst: {procedure: elhorst, alpha: 0.05}
