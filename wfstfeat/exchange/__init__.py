"""Lattices to and from other toolkits."""
