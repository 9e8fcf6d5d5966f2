# @package _global_
# Six learnable bands, and tangent-space covariances in windows of 1 s; for few channels
model:
  stages:
    bank:
      _target_: eegtorch.filters.Butterworth
      low: ["${band.low}", 10.5, "${band.split}", 17.0, 21.0, 26.0]
      high: [10.5, "${band.split}", 17.0, 21.0, 26.0, "${band.high}"]
      limits: ["${band.low}", "${band.high}"]
      order: 1
      learnable: true
    bands: {_target_: eegtorch.models.BandsFirst}
    windows: {_target_: eegtorch.models.TimeWindows, window: 1.0, step: 0.5}
    covariance: {_target_: eegtorch.spatial.Covariance, shrinkage: 0.05}
    tangent: {_target_: eegtorch.spatial.TangentSpace}
    scale: {_target_: eegtorch.models.BlockScale}
    vector: {_target_: torch.nn.Flatten}
    classifier:
      _target_: eegtorch.classifiers.LogisticRegression
      C: 0.1
      class_weight: ${trainer.class_weight}

trainer:
  max_epochs: 0
  patience: 3
  batch_size: 64
  lr: 0.005
