# @package _global_
# Seizure detection in 4 s windows, leaving one patient out
defaults:
  - override /data: seizures
  - override /split: subject
  - override /model: pooled

# Below both mains frequencies, and within what a recording at 100 Hz holds.
band:
  low: 0.5
  high: 45.0

trainer:
  sample_size: 4096

report:
  pause: null
