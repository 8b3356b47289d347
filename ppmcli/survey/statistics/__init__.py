"""What can be estimated, one file for each statistic."""
