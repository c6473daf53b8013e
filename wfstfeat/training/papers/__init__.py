"""Training the models that are particular to the five papers on articulatory features."""
