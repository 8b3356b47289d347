"""The normal proxy pattern-mixture model (Andridge and Little)."""
