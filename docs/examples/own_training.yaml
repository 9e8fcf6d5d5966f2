epochs: ???  # a file such as motor-epo.fif
lr: 0.01
stages:
  band: {_target_: eegtorch.filters.Butterworth, low: 8, high: 30, learnable: true}
  sources: {_target_: eegtorch.spatial.CSP, learnable: true}
  power: {_target_: eegtorch.spatial.LogVariance}
  classifier: {_target_: eegtorch.classifiers.LDA}
trainer:
  max_epochs: 5
  logger: false
