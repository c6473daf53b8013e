"""Estimating models from transcribed speech."""
