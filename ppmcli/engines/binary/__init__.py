"""The proxy pattern-mixture model for a proportion: the normal model, on a latent variable."""
