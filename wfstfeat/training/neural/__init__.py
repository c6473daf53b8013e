"""Training TDNNs, both as acoustic models and as feature detectors."""
