"""Training GMM-HMMs: mixtures, state tying, feature transforms and MMI."""
