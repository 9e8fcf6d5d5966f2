# @package _global_
# A label for every frame: a U-shaped network on the waveform, with no front end
model:
  stages:
    filter: {_target_: eegtorch.filters.Butterworth, low: 0.5, high: null, order: 2}
    scale: {_target_: eegtorch.models.Standardize, per: channel}
    network: {_target_: eegtorch.networks.UNet, width: 24, depth: 4, stride: 5}
    head: {_target_: eegtorch.networks.FrameHead}

trainer:
  max_epochs: 40
  batch_size: 16
  lr: 0.005
  weight_decay: 0.05
  class_weight: null
  validation_fraction: 0.0
  scheduler: {_target_: torch.optim.lr_scheduler.CosineAnnealingLR}
