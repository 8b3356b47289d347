"""The keys of a spec that ask for an analysis. Each plans its tasks, and runs them in a cell."""
