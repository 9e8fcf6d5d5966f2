defaults:
  - trainer: default
  - model: encoder
  - _self_
  - logger: null
  - callbacks: null
  - optimizer: null
  - scheduler: one_cycle

output: ???       # folder for the encoder and its report
seed: 0
overwrite: false  # replace the results of an earlier run in that folder
resume: false     # go on with an interrupted run in that folder
given: []         # filled in: what the command names. A resumed run keeps its own values of the rest
objective: contrastive  # or masked
contrastive:
  hidden_channels: 0.85  # the probability that a channel is hidden, in each half of the window
  temperature: 0.2
  within_person: true    # tell a window from the same person's others, so that who it is earns nothing
  augment: {gain: 8.0, tilt: 1.0, stretch: 0.15}  # for each half: what the features are to ignore
masked:
  hidden_channels: 0.85
  hidden_time: 0.25      # the share of the window that is hidden on all channels
data:
  _target_: eegtorch.data.load_series
  root: ???       # a folder of recordings, or several, as [A,B], with any montages and rates
  window: 4.0     # seconds
  sfreq: 128.0
  channels: null  # null takes every channel that any recording has
  missing_channels: zero  # or interpolate, for a model that needs every channel
  subjects: null
  pattern: null
  subject_pattern: null
  unit: null      # V, mV, uV or nV, for files that do not state theirs
  variable: null
  allow_truncated: false
  bad_channels: drop
  allow_copies: false
  memory: 1.0     # gigabytes; more stays in the files
  context: 0.0
  labelled: false
trainer:          # and the other options of eegtorch train under trainer
  max_epochs: 30  # 0 saves the encoder untrained
  batch_size: 64
  lr: 0.002
  weight_decay: 0.05
  validation_fraction: 0.1  # whole people, who choose the best epoch and show any collapse
  patience: 30
