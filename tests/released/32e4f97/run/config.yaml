# The resolved config of eegtorch train. Digest of the trials: 3953fe72ccbda3453cde40181d27e1796d3e4f137cda0347985f846676af9076
output: run
seed: 0
overwrite: false
resume: false
shuffle_labels: false
workers: 1
share: true
causal: false
align: null
recentre: false
adaptation: null
pretrain: false
init: null
trust: []
personal:
  spread: 1.0
  epochs: null
  lr: null
report:
  calibration: null
  relevance: true
  pause: 0.0
  flash_interval: null
  averages: false
  windows: null
  electrodes: null
band:
  low: 8.0
  split: 13.0
  high: 32.0
flicker:
- 13.0
- 17.0
- 21.0
detection:
  smoothing: 10.0
  threshold: 0.8
  release: 0.5
  merge_gap: 10.0
  min_duration: 10.0
alarms_per_hour: null
inner_folds: 5
data:
  _target_: eegtorch.data.load_folder
  root: recordings
  events:
  - left
  - right
  tmin: 0.5
  tmax: 1.5
  window: null
  step: null
  channels: null
  sfreq: null
  subjects: null
  pattern: null
  subject_pattern: null
  unit: null
  variable: null
  allow_truncated: false
  bad_channels: drop
  allow_copies: false
  memory: 0.25
  session_pattern: null
  target: null
  classes: null
  regression: false
split:
  _target_: eegtorch.data.split_by_run
  within_subject: true
  n_folds: null
trainer:
  max_epochs: 3
  epochs_on_request: 8
  batch_size: 8
  sample_size: null
  fit_memory: 0.25
  balanced_batches: false
  balance_subjects: false
  lr: 0.02
  weight_decay: 0.0
  gradient_clip_val: null
  class_weight: balanced
  validation_fraction: 0.2
  patience: 2
  refit: true
  accelerator: cpu
  devices: 1
  num_nodes: 1
  compile: false
  capture: false
  precision: 32-true
  progress: false
  tensorboard: false
  augment:
    time_shift: 0.0
    noise: 0.0
    channel_dropout: 0.0
    time_mask: 0.0
    gain: 0.0
    polarity: 0.0
    mirror: 0.0
    tilt: 0.0
    stretch: 0.0
    background: 0.0
    amplify: 0.0
    artifacts: 0.0
    discharges: 0.0
    recombine: 0
    mixup: 0.0
  logger: null
  callbacks: null
  optimizer: null
  scheduler: null
  loss: null
  strategy: null
model:
  stages:
    bank:
      _target_: eegtorch.filters.Butterworth
      low:
      - 8.0
      - 8.0
      - 13.0
      high:
      - 32.0
      - 13.0
      - 32.0
      limits:
      - 8.0
      - 32.0
      learnable: true
    bands:
      _target_: eegtorch.models.BandsFirst
    features:
      _target_: eegtorch.models.Branches
      branches:
        covariance:
          estimate:
            _target_: eegtorch.spatial.Covariance
            shrinkage: 0.001
          tangent:
            _target_: eegtorch.spatial.TangentSpace
            vectorize: false
          locality:
            _target_: eegtorch.spatial.Locality
            radius: 0.06
            learnable: true
          contrast:
            _target_: eegtorch.spatial.ClassContrast
            strength: 1.0
          vector:
            _target_: eegtorch.spatial.UpperTriangle
          scale:
            _target_: eegtorch.models.BlockScale
            variance: 1.0
        phase:
          sources:
            _target_: eegtorch.spatial.CSP
            n_components: 8
            shrinkage: 0.001
            learnable: true
          locking:
            _target_: eegtorch.connectivity.PLV
          vector:
            _target_: eegtorch.spatial.UpperTriangle
            diagonal: false
          scale:
            _target_: eegtorch.models.BlockScale
            variance: 0.1
    classifier:
      _target_: eegtorch.classifiers.LogisticRegression
      C: 30.0
      class_weight: balanced
launcher:
  name: local
