"""The `outcomes` section: proxy and cluster models of one variable at a time."""
