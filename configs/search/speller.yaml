# As p300
defaults:
  - p300
