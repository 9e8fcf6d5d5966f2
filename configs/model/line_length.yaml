# @package _global_
# Seizures: a threshold on line length
model:
  stages:
    limit: {_target_: eegtorch.filters.BandLimit, high: "${band.high}"}
    features: {_target_: eegtorch.epilepsy.LineLength}
    log: {_target_: eegtorch.models.SoftLog}
    classifier: {_target_: eegtorch.epilepsy.ThresholdDetector, sides: above}

trainer:
  max_epochs: 0
