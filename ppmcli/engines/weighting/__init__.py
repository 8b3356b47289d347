"""Weighting cells for unit nonresponse with many outcomes (Vartivarian and Little)."""
