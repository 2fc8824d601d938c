"""A table's time axis."""
