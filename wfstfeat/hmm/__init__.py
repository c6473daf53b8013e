"""Phones, their HMMs, and the tree that ties their states."""
