# The resolved config of eegtorch train. Digest of the trials: input-a1f57930653245c15c541e7e5292156b6e182333de6a848c9ae74ef7934aa8cc
output: experiment_run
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
  low: 1.5
  split: 13.0
  high: 2.5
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
  _target_: eegtorch.data.load_tapping
  rhythmic: true
  n_subjects: 1
  n_runs: 3
  n_trials: 8
  effect: 1.0
  tmin: 0.0
  tmax: 6.0
  window: 3.0
  step: 1.0
  seed: 0
split:
  _target_: eegtorch.data.split_by_run
  within_subject: true
  n_folds: null
trainer:
  max_epochs: 2
  epochs_on_request: 8
  batch_size: 32
  sample_size: null
  fit_memory: 0.25
  balanced_batches: false
  balance_subjects: false
  lr: 0.001
  weight_decay: 0.0
  gradient_clip_val: null
  class_weight: balanced
  validation_fraction: 0
  patience: 10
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
    filter:
      _target_: eegtorch.filters.Butterworth
      low: 1.5
      high: 2.5
      order: 2
      zero_phase: false
    energy:
      _target_: eegtorch.spatial.LogVariance
    pca:
      _target_: eegtorch.decomposition.PCA
      n_components: 2
      features: true
    classifier:
      _target_: eegtorch.classifiers.LDA
      class_weight: balanced
launcher:
  name: local
