"""Calibration: factors that bring weighted totals to known ones."""
