"""What exists: models, statuses and warning codes. No NumPy here, since the spec reads it too."""
