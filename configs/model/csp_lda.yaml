# @package _global_
# Common spatial patterns, log-variance and shrinkage LDA, in closed form
model:
  stages:
    filter: {_target_: eegtorch.filters.Butterworth, low: "${band.low}", high: "${band.high}"}
    csp: {_target_: eegtorch.spatial.CSP, n_components: 6, learnable: true}
    power: {_target_: eegtorch.spatial.LogVariance}
    classifier: {_target_: eegtorch.classifiers.LDA, class_weight: "${trainer.class_weight}"}

trainer:
  max_epochs: 0
  lr: 0.005
