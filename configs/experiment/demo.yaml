# @package _global_
# The default model on simulated motor imagery; needs no files and no network
defaults:
  - override /data: simulated
  - override /split: run
  - override /model: filter_bank
