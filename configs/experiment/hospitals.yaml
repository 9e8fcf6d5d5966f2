# @package _global_
# A seizure detector for new patients, from several corpora, in five folds of whole people
defaults:
  - override /data: seizures
  - override /split: people
  - override /model: seizure_net
  - override /scheduler: one_cycle

data:
  window: 12.0
  step: 3.0
  sfreq: 96.0  # what a recording at 100 Hz holds, and below both mains frequencies
  shortest: 6.0
  random_crops: true

band:
  low: 0.5
  high: 45.0

alarms_per_hour: 2.0

detection:
  min_duration: 0.0

trainer:
  max_epochs: 32
  sample_size: 1024
  batch_size: 32
  balanced_batches: true
  validation_fraction: 0.0
  lr: 0.004
  weight_decay: 0.05
  gradient_clip_val: 2.0
  augment:
    gain: 5.0
    polarity: 0.5
    mirror: 0.5
    tilt: 1.8
    stretch: 0.36
    background: 0.5
    amplify: 0.25
    artifacts: 0.25
    discharges: 0.15
    channel_dropout: 0.15

report:
  pause: null
