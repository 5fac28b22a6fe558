"""Panels and fixed effects: their structure on the host, and what can be read from their fits."""
