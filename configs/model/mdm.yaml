# @package _global_
# Minimum Riemannian distance to each class's mean covariance
model:
  stages:
    filter: {_target_: eegtorch.filters.Butterworth, low: "${band.low}", high: "${band.high}"}
    covariance: {_target_: eegtorch.spatial.Covariance, shrinkage: oas}
    classifier: {_target_: eegtorch.classifiers.MDM}

trainer:
  max_epochs: 0
