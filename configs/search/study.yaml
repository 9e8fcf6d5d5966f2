# The bands, the shrinkage and the penalty of band_tangent
space:
  band.high: {low: 25.0, high: 45.0}
  model.stages.bank.order: {low: 1, high: 4}
  model.stages.covariance.shrinkage: {low: 0.001, high: 0.3, log: true}
  model.stages.classifier.C: {low: 0.003, high: 3.0, log: true}
