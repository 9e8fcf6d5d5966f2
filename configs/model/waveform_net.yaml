# @package _global_
# Long single-channel segments, end to end: a fine bank, wavelets and shape of each frame, pooled
model:
  stages:
    frames:
      _target_: eegtorch.epilepsy.FrameEncoder
      frame: 2.95
      width: 128
      bands: [0.5, 1, 1.5, 2, 2.5, 3, 3.6, 4.3, 5, 6, 7, 8, 9, 10, 11, 12, 13.5,
        15, 17, 19, 21.5, 24, 27, 30, 34, 38, 43, 49, 51, 56, 62, 69, 77, 85]
      level: 6
      shape: true
      filters: []
    context: {_target_: eegtorch.epilepsy.ContextPool, width: 128}

trainer:
  max_epochs: 20
  sample_size: 3200
  balanced_batches: true
  validation_fraction: 0.0
  lr: 0.004
  weight_decay: 0.05
  gradient_clip_val: 2.0
  augment:
    time_shift: 1.5
    time_mask: 20.0  # masked frames are left out, so a few must be enough
    gain: 1.0
  scheduler: {_target_: torch.optim.lr_scheduler.OneCycleLR, max_lr: "${trainer.lr}", interval: step}
  loss: {_target_: torch.nn.CrossEntropyLoss, label_smoothing: 0.1}
