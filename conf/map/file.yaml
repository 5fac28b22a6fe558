kind: file
path: ???
standardize: row
