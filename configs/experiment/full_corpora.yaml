# @package _global_
# That detector on TUSZ, CHB-MIT and Siena as downloaded, for a GPU. It has met only smaller data
defaults:
  - hospitals_v2
  - _self_

data:
  window: 120.0  # fewer and longer windows, so that scoring reads each second twice
  step: 60.0
  memory: 4.0

alarms_per_hour: 0.1

trainer:
  max_epochs: 200
  sample_size: 2048
  batch_size: 128
  num_workers: 8
  splices:
    seconds: 72.0
    joins: 0.2  # these corpora have real onsets
    discharges: 0.02
    imitations: 0.2
