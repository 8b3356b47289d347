# The smallest spec, on synthetic data. Without `design` the estimates are unweighted.
data: {path: ../sample_data/household.csv, where: status != "vacant"}
predictors: [size, urban]
outcomes: [water_use]
