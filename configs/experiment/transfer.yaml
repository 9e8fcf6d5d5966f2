# @package _global_
# Left against right fist in eegmmidb, leaving one subject out, with alignment
defaults:
  - override /data: eegmmidb
  - override /split: subject
  - override /model: filter_bank

align: euclidean
