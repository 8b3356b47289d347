# The data is synthetic.
data: data.csv
design: {weight: w, strata: stratum, cluster: psu}
by: [region]
predictors: [x]
outcomes: [{name: y, benchmark: 20}]
lambda: [0, inf]
draws: 200
imputations: 2
weighting: {outcomes: [y], groups: 2, replicate_weights: true}
output: {report: false, imputed: csv}
