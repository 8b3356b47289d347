"""The gamma proxy pattern-mixture model, for skewed positive outcomes (Andridge and Thompson)."""
