"""The `weighting` section: adjusted weights, and the estimates under them."""
