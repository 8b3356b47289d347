"""Outcomes whose answers are unordered categories."""
