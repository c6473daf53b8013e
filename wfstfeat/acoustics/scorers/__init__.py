"""Scorers turn blocks of frames into log scores per tied state."""
