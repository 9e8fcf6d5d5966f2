# @package _global_
# Learnable Morlet wavelets and shared PARAFAC signatures of log power, tuned end to end
model:
  stages:
    laplacian: {_target_: eegtorch.spatial.Laplacian, kind: large}
    filter: {_target_: eegtorch.filters.Butterworth, low: "${band.low}", high: "${band.high}"}
    energy:
      _target_: eegtorch.spectral.Morlet
      freqs: [9.0, 11.0, 13.0, 16.0, 20.0, 25.0]
      limits: ["${band.low}", "${band.high}"]
      output: power
      decim: 4
      learnable: true
    pool: {_target_: eegtorch.models.TimeAverage, window: 0.5}
    log: {_target_: eegtorch.models.Log}
    centre: {_target_: eegtorch.models.Standardize}
    signatures: {_target_: eegtorch.decomposition.SharedParafac, rank: 16, learnable: true}
    scale: {_target_: eegtorch.models.Standardize}
    classifier:
      _target_: eegtorch.classifiers.LogisticRegression
      C: 0.3
      class_weight: ${trainer.class_weight}

trainer:
  max_epochs: 12
  patience: 3
  lr: 0.02
