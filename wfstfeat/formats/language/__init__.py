"""Language models, grammars, lexicons, token lists and feature tables."""
