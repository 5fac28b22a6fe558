"""From tables and formulas to checked arrays in the order of the weights."""
