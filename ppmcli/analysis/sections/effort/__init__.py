"""The `effort` section: each estimate as it stood after each step of the fieldwork."""
