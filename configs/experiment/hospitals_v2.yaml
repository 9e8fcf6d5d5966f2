# @package _global_
# A seizure detector that labels every second, trained on splices, in five folds of whole people
defaults:
  - override /data: seizures
  - override /split: people
  - override /model: seizure_dense
  - override /scheduler: one_cycle

data:
  frame: 1.0
  window: 72.0  # 30 s of context at each end
  step: 12.0
  sfreq: 96.0   # what a recording at 100 Hz holds, and below both mains frequencies

band:
  low: 0.5
  high: 45.0

alarms_per_hour: 1.5

detection:
  smoothing: 12.0
  min_duration: 0.0

trainer:
  max_epochs: 190
  sample_size: 512
  batch_size: 32
  balanced_batches: true
  validation_fraction: 0.0
  lr: 0.004
  weight_decay: 0.05
  gradient_clip_val: 2.0
  splices:
    seconds: 30.0
    tilt: 1.8
    joins: 0.6
    subsets: 0.45
    discharges: 0.1
    background: 0.5
    amplify: 0.25
    imitations: 0.35
    artifacts: 0.25
  augment:
    gain: 5.0
    polarity: 0.5

report:
  pause: null
  relevance: false
