# @package _global_
# A control signal ten times a second, from executed movements in eegmmidb
defaults:
  - override /data: eegmmidb
  - override /split: run
  - override /model: cursor

data:
  runs: [3, 7, 11]
  window: 1.0
  step: 0.1

report:
  bci: true
