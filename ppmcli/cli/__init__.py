"""Commands and exit codes. No statistics."""
