"""The validated spec and its expression language."""
