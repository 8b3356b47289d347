"""The `regressions` section: the coefficients of a model at each lambda."""
