# @package _global_
# Seizures: Qu and Gotman's template detector, for one patient
model:
  stages:
    limit: {_target_: eegtorch.filters.BandLimit, high: "${band.high}"}
    features: {_target_: eegtorch.epilepsy.WaveFeatures}
    log: {_target_: eegtorch.models.SoftLog}
    classifier: {_target_: eegtorch.epilepsy.TemplateDetector, threshold: 0.5, focus: null}

trainer:
  max_epochs: 0
