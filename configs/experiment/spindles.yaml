# @package _global_
# Sleep spindles in one central channel, against the union of two scorers, leaving one person out
defaults:
  - override /data: series
  - override /split: subject
  - override /model: unet

data:
  events: {spindle1: spindle, spindle2: spindle}
  background: none
  frame: 0.05
  channels: [Cz]
  missing_channels: interpolate  # so a recording of C3 alone gives that

detection:
  threshold: 0.3
  release: 0.2
  merge_gap: 0.1
  min_duration: 0.4

trainer:
  max_epochs: 15
  augment:
    gain: 6.0
    mixup: 0.4
