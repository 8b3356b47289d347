"""response.csv: unit, item and quantity response rates, and the R-indicator."""
