"""Word lattices with named cost columns."""
