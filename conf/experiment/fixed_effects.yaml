# @package _global_
# The shape of Olejnik and Olejnik's example: 13 years, with two lasting breaks that overlap in every region.
defaults:
  - override /map: random_nearest
  - override /design: panel
  - override /estimators: eliminations

design:
  periods: 13
  confounding: 0.5
  effects: pooled
  absorb: "C(unit):I(1 * (time >= 4)) + C(unit):I(1 * (time >= 8))"
reps: 1000
