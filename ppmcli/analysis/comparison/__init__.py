"""comparison.csv: respondents against the eligible sample, and estimates against their benchmarks."""
