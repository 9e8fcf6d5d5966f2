# @package _global_
# braindecode's EEGNet, or another network by model.stages.network._target_ (needs the extra)
model:
  stages:
    filter: {_target_: eegtorch.filters.Butterworth, low: "${band.low}", high: "${band.high}"}
    scale: {_target_: eegtorch.models.Standardize, per: channel}
    network: {_target_: braindecode.models.EEGNet}

trainer:
  max_epochs: 100
  patience: 30
  batch_size: 16
