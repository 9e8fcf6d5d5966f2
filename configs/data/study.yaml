# A label for each recording, from its folder or a column of participants.tsv
defaults:
  - folder

target: ???
window: 4.0
