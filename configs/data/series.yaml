# @package _global_
# Continuous recordings with a class, or some quantities, for every frame
data:
  _target_: eegtorch.data.load_series
  root: ???         # or several, as [A,B]
  events: null      # the spans that are the classes: [W,N1,N2], or {spindle1:spindle,spindle2:spindle}
  background: null  # a name for the class of all other time; null leaves that time unlabelled
  quantities: null  # channels to predict, in place of events: [force]
  frame: null       # seconds for each label; null is one sample
  window: 38.4      # seconds that the model sees at once
  context: 6.4      # seconds at each end of it, for which its neighbours answer
  labels: null      # new names for the recordings' own labels
  channels: null
  missing_channels: null  # for several montages: interpolate those that a file lacks, or leave them zero
  sfreq: 100.0
  verdicts: null    # the table that a scan's review.html saved; null for any verdicts.tsv in root
  subjects: null
  pattern: null
  subject_pattern: null
  session_pattern: null
  unit: null        # V, mV, uV or nV, for files that do not state theirs
  variable: null
  allow_truncated: false
  bad_channels: drop
  allow_copies: false
  memory: 1.0       # gigabytes; more stays in the files

detection:
  smoothing: 0.0
  threshold: 0.5
  release: 0.5
  merge_gap: 0.0
  min_duration: 0.0
