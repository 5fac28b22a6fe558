law: lognormal
