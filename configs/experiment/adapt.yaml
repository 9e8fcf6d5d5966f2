# @package _global_
# Adapt the shipped seizure detector to one patient or a few, and score it beside the unadapted one
defaults:
  - hospitals_v2
  - override /split: recordings
  - _self_

init: builtin:seizure_v2
inner_folds: 4  # as many as the outer ones, whose fits then serve as inner ones too

trainer:
  max_epochs: 10
  lr: 0.001
