# @package _global_
# A label for every frame: learnable bands, their log envelopes, and a U-shaped network
model:
  stages:
    bank:
      _target_: eegtorch.filters.Butterworth
      low: [1.0, 4.0, 8.0, 10.5, 12.0, 13.5, 16.0]
      high: [4.0, 8.0, 11.0, 13.0, 14.5, 16.0, 24.0]
      order: 2
      learnable: true
    envelope: {_target_: eegtorch.networks.LogEnvelope, window: 0.05}
    network: {_target_: eegtorch.networks.UNet, width: 24, depth: 4}
    head: {_target_: eegtorch.networks.FrameHead}

trainer:
  max_epochs: 40
  batch_size: 16
  lr: 0.005
  weight_decay: 0.05
  class_weight: null
  validation_fraction: 0.0
  scheduler: {_target_: torch.optim.lr_scheduler.CosineAnnealingLR}
