# @package _global_
# Left against right hand on later days, after learning from other people (BCI competition IV 2b)
defaults:
  - override /data: folder
  - override /split: session
  - override /model: tangent_course

data:
  events: [left, right]
  tmin: 0.0
  tmax: 4.0

align: euclidean
recentre: true
adaptation: recording
pretrain: true
