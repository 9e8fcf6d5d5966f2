# @package _global_
# Targets among flashes, from muse-lsl files, leaving one file out
defaults:
  - override /data: folder
  - override /split: run
  - override /model: xdawn

data:
  events: {"1": nontarget, "2": target}
  tmin: 0.0
  tmax: 0.8

band:
  low: 1.0
  high: 20.0

report:
  flash_interval: 0.175  # a usual speller's
  pause: 2.0
  averages: true
