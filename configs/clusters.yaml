# A synthetic sample of pupils in schools. Schools that score low also have more pupils who skip the test.
title: Test scores in schools (synthetic data)
data: ../sample_data/schools.csv

design:
  weight: weight
  strata: region
  cluster: school               # the models give each school its own effect

predictors: [prior_grade, free_meals]

outcomes:
  - name: score
    model:
      - re                      # missing at random; the first model is the one that is quoted
      - pcni                    # response depends on the school
      - poni                    # response depends on the score itself
      - pspre                   # these three again, with a spline of the response propensity
      - pspcni
      - psponi
      - reg                     # missing at random, and schools ignored

imputations: 100
mcmc: {chains: 4}
seed: 1
