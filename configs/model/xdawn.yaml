# @package _global_
# xDAWN covariances in the tangent space, for evoked responses
model:
  stages:
    offset: {_target_: eegtorch.evoked.Baseline, interval: null}
    # In so short a trial, the reflected ends of a Butterworth filter turn mains hum into a drift.
    filter: {_target_: eegtorch.filters.FIR, low: "${band.low}", high: "${band.high}", n_taps: 129}
    clip: {_target_: eegtorch.evoked.SoftClip, limit: 3.0}
    focus: {_target_: eegtorch.evoked.TimeContrast, learnable: true}
    xdawn: {_target_: eegtorch.evoked.Xdawn, n_filters: 2, prototypes: true}
    covariance: {_target_: eegtorch.spatial.Covariance, shrinkage: oas}
    tangent: {_target_: eegtorch.spatial.TangentSpace}
    classifier:
      _target_: eegtorch.classifiers.LogisticRegression
      C: 1.0
      class_weight: ${trainer.class_weight}

trainer:
  max_epochs: 0
