"""How work is run, and how its results reach the disk."""
