"""Sample designs: their stages and replicates, and how they are read from a file."""
