# @package _global_
# Error potentials after feedback, in a person who was not trained on
defaults:
  - override /data: folder
  - override /split: subject
  - override /model: xdawn_power

data:
  events: [correct, error]
  tmin: 0.0
  tmax: 0.6

align: euclidean
adaptation: recording

# People differ in how many errors they meet, which a model must not learn.
trainer:
  balance_subjects: true

# Alignment goes by all frequencies, as the model does.
band:
  low: null
  high: null

report:
  pause: null
  averages: true
