ml: {method: ml}
iv_interacted: {method: iv, instruments: interacted}
iv_basic: {method: iv, instruments: basic}
ols: {model: ols}
ml_constant: {model: sar}
