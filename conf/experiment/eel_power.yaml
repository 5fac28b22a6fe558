# @package _global_
# The design of eel_coverage. Each test is of the false null rho = 0.2, and is inverted for an interval.
defaults:
  - override /map: lattice
  - override /design: sarar
  - override /estimators: ml

map:
  rows: 7
  cols: ${map.rows}
  rule: queen
design:
  beta: [1.0, 2.0]
  rho: 0.5
  lam: 0.3
reps: 500

tests:
  eel: {"null": {rho: 0.2}, interval: 0.95}
  el: {"null": {rho: 0.2}, interval: 0.95, calibration: chi2}
  wald: {"null": {rho: 0.2}, interval: 0.95}
  lr: {"null": {rho: 0.2}, interval: 0.95}
