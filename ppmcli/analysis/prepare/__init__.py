"""What a run resolves once: columns, scope, variables, predictors, and the checks of them."""
