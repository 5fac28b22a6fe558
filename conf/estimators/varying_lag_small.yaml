# For maps of at most 17 units, where the 17 interacted instruments would turn 2SLS into OLS.
ml: {method: ml}
iv_basic: {method: iv, instruments: basic}
ols: {model: ols}
ml_constant: {model: sar}
