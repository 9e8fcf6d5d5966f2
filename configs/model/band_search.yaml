# @package _global_
# filter_bank with gentle slopes and few free features, so that its cut-offs can travel far
defaults:
  - filter_bank

model:
  stages:
    bank:
      low: ["${band.low}", 12.0, 27.0]
      high: ["${band.split}", 14.5, "${band.high}"]
      order: 1
    features:
      branches:
        covariance:
          locality: {radius: 0.02}
          contrast: {strength: 0.1}
        phase:
          sources: {n_components: 2, learnable: false}
          scale: {variance: 0.001}
    classifier: {C: 0.3}

trainer:
  max_epochs: 12
  validation_fraction: 0.0
  lr: 0.03
