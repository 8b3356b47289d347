# The data is synthetic.
data: {path: data.csv, id: id}
response: {column: status, respondent: done, nonrespondent: refused, unknown: unreached, ineligible: vacant}
design: {weight: w, strata: stratum, cluster: psu}
predictors: [x, sex]
domains: [sex]
outcomes: [{name: y, quantiles: [0.5], bounds: [0, 100]}, tenure]
ratios: [{numerator: y, denominator: size}]
differences: [sex]
regressions: [{outcome: y, terms: [sex], auxiliary: [x]}]
effort: {column: calls}
weighting:
  outcomes: [y]
  groups: 2
  calibration: {totals: {sex: {F: 720, M: 700}}}
disclosure: {min_respondents: 3}
lambda: [0, inf]
draws: 200
imputations: 2
output: {report: false}
