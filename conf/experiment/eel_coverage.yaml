# @package _global_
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
reps: 2000

# The key null is quoted, or YAML would read it as nothing.
tests:
  joint_eel_chi2: {test: eel, "null": all, calibration: chi2}
  joint_eel_auto: {test: eel, "null": all}
  joint_el_chi2: {test: el, "null": all, calibration: chi2}
  joint_lr: {test: lr, "null": all}
  rho_eel: {test: eel, "null": [rho]}
  rho_el: {test: el, "null": [rho], calibration: chi2}
  rho_wald: {test: wald, "null": [rho]}
  rho_lr: {test: lr, "null": [rho]}
