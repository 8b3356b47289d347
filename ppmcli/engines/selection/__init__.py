"""Selection bias from a population's summaries, and the bias of regression coefficients."""
