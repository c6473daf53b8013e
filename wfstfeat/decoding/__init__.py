"""Search: recognition and forced alignment."""
