# @package _global_
# Left against right hand in a person who was not trained on (BCI competition IV 2b)
defaults:
  - override /data: folder
  - override /split: subject
  - override /model: tangent_course

data:
  events: [left, right]
  tmin: 0.0
  tmax: 4.0

align: euclidean
recentre: true
adaptation: recording

report:
  calibration: [0, 10, 20, 40, 80]
