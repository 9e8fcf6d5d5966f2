# @package _global_
# As motor, with a tangent-space model whose settings are learnt from the other people
defaults:
  - override /data: eegmmidb
  - override /split: run
  - override /model: weighted_tangent

prior:
  learn: [locality, channels, penalty]
