# @package _global_
# A sleep stage every 30 s from a hypnogram and one central channel, leaving one person out
defaults:
  - override /data: series
  - override /split: subject
  - override /model: unet

data:
  events: [W, N1, N2, N3, R]
  frame: 30.0
  window: 480.0
  context: 120.0
  channels: [Cz]
  missing_channels: interpolate

model:
  stages:
    envelope:
      window: 1.0

trainer:
  batch_size: 8
  augment:
    gain: 6.0
