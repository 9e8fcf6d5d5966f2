# @package _global_
# Simulated rhythmic tapping, in 3 s windows every 0.25 s; the model can be streamed
defaults:
  - override /data: tapping
  - override /split: run
  - override /model: tapping

data:
  window: 3.0
  step: 0.25

band:
  low: 1.5
  high: 2.5

report:
  bci: true
  windows: [[0, 6], [0, 0.5], [0, 1.5], [0, 2.5], [0, 3], [0.5, 3.5], [1, 4], [1.5, 4.5], [2, 5], [2.5, 5.5], [3, 6]]
  electrodes:
    all: null
    lateral: [FC5, FC3, FC4, FC6, C5, C3, C4, C6, CP5, CP3, CP4, CP6]
    central: [C5, C3, C1, Cz, C2, C4, C6]
    hands: [FC3, FC4, C3, C4, CP3, CP4]
    pair: [C3, C4]
