"""The sources of acoustic scores: our models, their front ends, and stored matrices."""
