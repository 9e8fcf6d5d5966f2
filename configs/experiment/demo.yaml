# @package _global_
# Simulated people whose rhythm lies outside the starting bands, which tuning moves to it
defaults:
  - override /data: simulated
  - override /split: run
  - override /model: band_search

data:
  rhythm: 20.0
  n_trials: 40
  effect: 0.42
