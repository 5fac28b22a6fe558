kind: random_nearest
n: 261
k: 3
seed: 0
standardize: row
