"""Drawings of speech, posteriors and lattices."""
