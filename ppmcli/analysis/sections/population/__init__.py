"""The `population` section: participants set against summaries of the population."""
