"""Spatial autocorrelation and descriptive statistics, before any model."""
