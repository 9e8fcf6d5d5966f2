# @package _global_
# The five Bonn sets from single channels, in stratified five-fold
defaults:
  - override /data: bonn
  - override /split: stratified
  - override /model: waveform

split:
  within_subject: false  # the files name no patients

band:
  low: 0.5
  high: 85.0

report:
  pause: null
