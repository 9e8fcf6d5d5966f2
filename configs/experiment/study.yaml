# @package _global_
# A label for each person, such as patient or control, from windows of their recordings
defaults:
  - override /data: study
  - override /split: stratified
  - override /model: band_tangent

split:
  within_subject: false

report:
  pause: null
