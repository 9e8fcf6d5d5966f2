# @package _global_
# Seizures: Khan and Gotman's wavelet detector
model:
  stages:
    limit: {_target_: eegtorch.filters.BandLimit, high: "${band.high}"}
    features: {_target_: eegtorch.epilepsy.RhythmFeatures, epoch: null, gap: 20.0}
    log: {_target_: eegtorch.models.SoftLog}
    classifier: {_target_: eegtorch.epilepsy.ThresholdDetector, sides: [above, within, above]}

trainer:
  max_epochs: 0
