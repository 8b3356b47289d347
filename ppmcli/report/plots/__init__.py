"""Plots, written as SVG. `text`, `canvas` and `axes` know nothing of surveys; the other modules draw results.

No plotting library is used, because importing one takes longer than a whole analysis.
"""
