"""`ppm init`: the part of each column in an analysis, guessed from its name, label and values."""
