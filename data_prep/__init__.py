"""Preparing data directories from the layouts of common corpora."""
