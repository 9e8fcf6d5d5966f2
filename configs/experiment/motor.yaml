# @package _global_
# Left against right fist in eegmmidb, within subject, leaving one run out
defaults:
  - override /data: eegmmidb
  - override /split: run
  - override /model: filter_bank

# The cue is a target at one side of the screen, so below 8 Hz a model could decode the eyes.
band:
  low: 8.0
  high: 32.0
