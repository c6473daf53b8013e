"""Speech, posteriors and lattices, to look at."""
