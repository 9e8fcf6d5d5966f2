# The flicker model's bands, the weight of CCA, and the penalty
space:
  model.stages.features.branches.covariance.bank.width: {low: 0.3, high: 2.0, log: true}
  model.stages.features.branches.covariance.estimate.shrinkage: {low: 0.001, high: 0.1, log: true}
  model.stages.features.branches.correlation.scale.variance: {low: 0.05, high: 2.0, log: true}
  model.stages.classifier.C: {low: 0.3, high: 300.0, log: true}
