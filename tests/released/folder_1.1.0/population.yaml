# The data and the population's mean are synthetic.
data: {path: data.csv, where: 'status == "done"'}
population: {size: 5000, means: {x: 0}}
predictors: [x]
outcomes: [y]
lambda: [0, inf]
draws: 200
output: {report: false, dir: selection}
