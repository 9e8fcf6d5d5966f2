# The xDAWN filters, the say of the channels' covariance, and the penalty
space:
  model.stages.features.branches.evoked.xdawn.n_filters: {low: 2, high: 8}
  model.stages.features.branches.evoked.covariance.shrinkage: {low: 0.005, high: 0.3, log: true}
  model.stages.features.branches.induced.scale.variance: {low: 0.1, high: 3.0, log: true}
  model.stages.classifier.C: {low: 0.02, high: 2.0, log: true}
