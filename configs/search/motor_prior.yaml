# The settings that the gradient does not learn here
space:
  band.high: {low: 26.0, high: 40.0}
  model.stages.bank.order: {low: 2, high: 6}
  band.split: {low: 11.0, high: 16.0}
  model.stages.covariance.shrinkage: {low: 0.0001, high: 0.1, log: true}
