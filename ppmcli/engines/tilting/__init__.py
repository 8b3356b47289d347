"""Tilting: the proxy pattern-mixture model's assumption about response, without a distribution."""
