# @package _global_
# A network on covariances that normalises each session, for new people and new days
model:
  stages:
    bank:
      _target_: eegtorch.filters.Butterworth
      low: ["${band.low}", 10.5, "${band.split}", 21.0]
      high: [10.5, "${band.split}", 21.0, "${band.high}"]
      limits: ["${band.low}", "${band.high}"]
      order: 1
      learnable: true
    signals: {_target_: torch.nn.Flatten, start_dim: -3, end_dim: -2}
    covariance: {_target_: eegtorch.spatial.Covariance, shrinkage: 0.01}
    reduce: {_target_: eegtorch.spatial.BiMap, n_components: 20}
    rectify: {_target_: eegtorch.spatial.ReEig, floor: 0.001}
    normalize: {_target_: eegtorch.spatial.SessionBatchNorm}
    log: {_target_: eegtorch.spatial.LogEig}
    classifier:
      _target_: eegtorch.classifiers.LogisticRegression
      C: 1.0
      class_weight: ${trainer.class_weight}

trainer:
  max_epochs: 5
  validation_fraction: 0.0
  batch_size: 128
  lr: 0.005
