defaults:
  - _self_
  - data: simulated
  - split: run
  - trainer: default
  - model: filter_bank
  - launcher: local
  - logger: null
  - callbacks: null
  - optimizer: null
  - scheduler: null
  - loss: null
  - experiment: null

output: ???       # folder for the results
seed: 0
overwrite: false  # replace the results of an earlier run in that folder
resume: false     # go on with an interrupted run in that folder
shuffle_labels: false  # a control: permute the labels within each run, which must give chance
workers: 1        # jobs of a grid, or trials of a sweep, that run at once
share: true       # run leading stages with nothing to fit or learn once, for all folds
causal: false     # filter forward only, so that the model can classify a live stream
align: null       # euclidean or riemann: whiten each recording's trials, without labels
recentre: false   # shift each recording's scores to the mean that they had in training
adaptation: null  # both go by the whole recording, or are running; null aligns by the subject's others
pretrain: false   # train on the other subjects first, and then adapt to each one
init: null        # a saved model's folder, or builtin:seizure_v2: start from that one, with a new head if need be
trust: []         # your own packages that its stages may be imported from
task: null        # your own under _target_; null is the usual one for the data's labels
given: []         # filled in: what the command names. A resumed run keeps its own values of the rest

# How a model of other people is adapted to one, for pretrain and report.calibration
personal:
  spread: 1.0     # by how much a person's log-odds are expected to differ; 0 skips that refit
  epochs: null    # then by gradient; null is 0 after a linear classifier, else trainer.max_epochs
  lr: null        # null is trainer.lr

# Settings of the model to learn by the gradient of the held-out loss, before each fit
prior:
  learn: []       # any of bands, shrinkage, locality, channels and penalty
  source: others  # the other subjects, or the training set's own runs
  steps: 40
  lr: 0.1
  strength: 1.0   # of the pull toward the model's own values
  guard: true     # keep those unless held-out people, or runs, prefer the result

report:
  calibration: null     # such as [0,10,20,40]: score after so many labelled trials of a new person
  relevance: true       # draw how much each time, frequency and channel matters
  pause: 0.0            # seconds between decisions, for the bit rate; null for no bit rate
  bci: null             # whether the report shows that rate; null if trials are cued, with mixed classes
  flash_interval: null  # seconds: score a six by six speller that flashes so often
  averages: false       # draw each class's average
  windows: null         # [[start, end], ...] and ...
  electrodes: null      # ... {name: [channels], ...} make a table of accuracies

# The frequencies that the shipped models may use, in hertz. `split` parts mu from beta.
band:
  low: 8.0
  split: 13.0
  high: 32.0

flicker: [13.0, 17.0, 21.0]  # hertz: the stimuli, for the SSVEP models

# How a detector's probabilities become events. It is saved with the model.
detection:
  smoothing: 10.0     # seconds
  threshold: 0.8      # an event must reach this probability, ...
  release: 0.5        # ... and lasts while it is at least this
  merge_gap: 10.0     # seconds
  min_duration: 10.0  # seconds
# False ones. If given, inner folds choose a calibration, and the smoothing and threshold above.
alarms_per_hour: null
inner_folds: 5
