kind: random_planar
n: 78
seed: 0
standardize: row
