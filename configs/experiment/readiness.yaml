# @package _global_
# Which hand will move, from the slow potential before a simulated movement
defaults:
  - override /data: tapping
  - override /split: run
  - override /model: slow_wave

data:
  rhythmic: false
  tmin: -1.5
  tmax: 0.0

band:
  low: null
  high: 4.0

report:
  pause: 3.5  # movements must be five seconds apart for the potential to form
  averages: true
