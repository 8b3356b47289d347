"""Sample designs, design-based estimators and Rubin's rules."""
