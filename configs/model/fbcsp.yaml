# @package _global_
# Filter-bank CSP: bands of 4 Hz, the most informative log-variances, and LDA
model:
  stages:
    bank:
      _target_: eegtorch.filters.Butterworth
      low: ["${band.low}", 12.0, 16.0, 20.0, 24.0, 28.0]
      high: [12.0, 16.0, 20.0, 24.0, 28.0, "${band.high}"]
    bands: {_target_: eegtorch.models.BandsFirst}
    csp: {_target_: eegtorch.spatial.CSP, n_components: 4, shrinkage: 0.001, learnable: true}
    power: {_target_: eegtorch.spatial.LogVariance}
    vector: {_target_: torch.nn.Flatten}
    select: {_target_: eegtorch.classifiers.SelectFeatures, count: 8}
    classifier: {_target_: eegtorch.classifiers.LDA, class_weight: "${trainer.class_weight}"}

trainer:
  max_epochs: 0
