# @package _global_
# Which hand will press a key, from the slow potential before it (BCI competition II, set IV)
defaults:
  - override /data: bcicii_iv
  - override /split: stratified
  - override /model: readiness_lda

report:
  pause: null
  averages: true
