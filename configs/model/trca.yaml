# @package _global_
# Filter-bank ensemble TRCA, for a flicker that has the same phase in every trial
model:
  stages:
    bank: {_target_: eegtorch.filters.Butterworth, low: [6.0, 14.0, 22.0], high: null}
    bands: {_target_: eegtorch.models.BandsFirst}
    classifier: {_target_: eegtorch.evoked.TRCA, gain: 10.0}

trainer:
  max_epochs: 0
