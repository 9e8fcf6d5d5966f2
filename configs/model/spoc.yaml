# @package _global_
# For a quantity: SPoC, log-variance and ridge regression
model:
  stages:
    filter: {_target_: eegtorch.filters.Butterworth, low: "${band.low}", high: "${band.high}"}
    spoc: {_target_: eegtorch.spatial.SPoC, n_components: 4, shrinkage: 0.001, learnable: true}
    power: {_target_: eegtorch.spatial.LogVariance}
    regressor: {_target_: eegtorch.classifiers.Ridge}

trainer:
  max_epochs: 0
  lr: 0.005
