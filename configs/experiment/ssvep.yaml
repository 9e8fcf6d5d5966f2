# @package _global_
# Three flicker frequencies and rest in the SSVEP exoskeleton set, leaving one recording out
defaults:
  - override /data: folder
  - override /split: run
  - override /model: flicker

data:
  events: {"1": rest, "2": 13Hz, "3": 21Hz, "4": 17Hz}
  tmin: 1.0
  tmax: 5.0

report:
  pause: 1.0
