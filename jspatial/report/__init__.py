"""Pictures, tables and pages of results that were computed elsewhere."""
