"""Splits a spec into tasks, runs them and gathers the tables."""
