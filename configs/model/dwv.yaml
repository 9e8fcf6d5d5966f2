# @package _global_
# Seizures: differential windowed variance with its eight tests
model:
  stages:
    limit: {_target_: eegtorch.filters.BandLimit, high: "${band.high}"}
    features: {_target_: eegtorch.epilepsy.VarianceTests, window: 0.25}
    log: {_target_: eegtorch.models.SoftLog}
    classifier:
      _target_: eegtorch.epilepsy.ThresholdDetector
      sides: [within, within, within, below, below, below, within, above]

trainer:
  max_epochs: 0
