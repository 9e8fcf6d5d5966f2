# @package _global_
# A network on the covariances of six learnable bands in windows of 1 s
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
    first: {_target_: eegtorch.spatial.BiMap, n_components: 8}
    rectify: {_target_: eegtorch.spatial.ReEig, floor: 0.1}
    second: {_target_: eegtorch.spatial.BiMap, n_components: 4}
    log: {_target_: eegtorch.spatial.LogEig}
    scale: {_target_: eegtorch.models.BlockScale}
    vector: {_target_: torch.nn.Flatten}
    classifier:
      _target_: eegtorch.classifiers.LogisticRegression
      C: 0.1
      class_weight: ${trainer.class_weight}

trainer:
  max_epochs: 10
  patience: 3
  batch_size: 64
  lr: 0.005
