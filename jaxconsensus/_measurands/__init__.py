"""Every measurand of a table at once."""
