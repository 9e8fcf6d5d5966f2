# @package _global_
# A six by six P300 speller, within subject: from the recordings named train to those named test.
# Their events tables give each flash (1-6 a column, 7-12 a row) and the character that it is for.
defaults:
  - override /data: folder
  - override /split: fixed
  - override /model: xdawn

data:
  events: [nontarget, target]
  tmin: 0.0
  tmax: 0.8

split:
  within_subject: true

band:
  low: 1.0
  high: 20.0

report:
  flash_interval: 0.078125  # with those columns, the recordings' own interval is used
  pause: 2.0
  averages: true
