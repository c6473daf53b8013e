"""Combining the outputs of several recognisers."""
