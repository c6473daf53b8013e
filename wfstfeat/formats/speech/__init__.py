"""Audio, score and feature matrices, and the lists that name them."""
