"""The `weighting` section: cells, adjusted weights, and the estimates that they give."""
