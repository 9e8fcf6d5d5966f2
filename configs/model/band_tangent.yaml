# @package _global_
# Tangent-space covariances in the five classical bands, for recordings at rest
model:
  stages:
    bank:
      _target_: eegtorch.filters.Butterworth
      low: [1.0, 4.0, 8.0, 13.0, 20.0]
      high: [4.0, 8.0, 13.0, 20.0, "${band.high}"]
      order: 2
    bands: {_target_: eegtorch.models.BandsFirst}
    covariance: {_target_: eegtorch.spatial.Covariance, shrinkage: 0.01}
    tangent: {_target_: eegtorch.spatial.TangentSpace}
    scale: {_target_: eegtorch.models.BlockScale}
    vector: {_target_: torch.nn.Flatten}
    classifier:
      _target_: eegtorch.classifiers.LogisticRegression
      C: 0.1
      class_weight: ${trainer.class_weight}

trainer:
  max_epochs: 0
