"""The `measurement_error` section: outcomes imputed together from an auxiliary that has errors."""
