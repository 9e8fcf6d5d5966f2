# @package _global_
# The covariance of the channels and their delayed copies, in the tangent space; for few channels
model:
  stages:
    filter: {_target_: eegtorch.filters.Butterworth, low: "${band.low}", high: "${band.high}"}
    delays: {_target_: eegtorch.spatial.DelayEmbedding, order: 6, lag: 2}
    covariance: {_target_: eegtorch.spatial.Covariance, shrinkage: oas}
    tangent: {_target_: eegtorch.spatial.TangentSpace}
    classifier:
      _target_: eegtorch.classifiers.LogisticRegression
      C: 0.1
      class_weight: ${trainer.class_weight}

trainer:
  max_epochs: 0
