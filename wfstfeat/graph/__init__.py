"""Decoding graphs, and the ways to make them."""
