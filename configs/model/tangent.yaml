# @package _global_
# Covariance, Riemannian tangent space and logistic regression, in closed form
model:
  stages:
    filter: {_target_: eegtorch.filters.Butterworth, low: "${band.low}", high: "${band.high}"}
    covariance: {_target_: eegtorch.spatial.Covariance, shrinkage: oas}
    tangent: {_target_: eegtorch.spatial.TangentSpace}
    classifier:
      _target_: eegtorch.classifiers.LogisticRegression
      C: 1.0
      class_weight: ${trainer.class_weight}

trainer:
  max_epochs: 0
  lr: 0.005
