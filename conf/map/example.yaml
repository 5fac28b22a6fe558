# A real map from libpysal. St. Louis has 78 counties.
kind: example
name: st_louis
standardize: row
