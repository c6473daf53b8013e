"""Adding cost columns to lattices, and choosing their weights."""
