"""What may not leave the secure room, and the one pass that takes it out of the results."""
