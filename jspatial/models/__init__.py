"""Fitting one sample or many, and reading the result."""
