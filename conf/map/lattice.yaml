kind: lattice
rows: 20
cols: 20
rule: rook
standardize: row
