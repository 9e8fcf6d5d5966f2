# As motor
defaults:
  - motor
