# Payroll in a synthetic business survey, under the gamma and the normal model. See docs/gamma.md.
title: Payroll of service firms (synthetic data)
data: ../sample_data/business.csv

design:
  weight: weight
  strata: stratum
  fpc: frame_count        # certainty strata add no sampling variance

by: [industry, year]      # a model of its own in each cell

outcomes:
  - name: payroll
    model: [gamma, normal]
    predictors: [revenue]
    zeros: two_part       # keep the firms with no employees; `exclude` leaves them out

lambda: [0, inf]          # the gamma model has these two
imputations: 200
