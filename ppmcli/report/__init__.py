"""Results for people and programs. Reads the result tables only."""
