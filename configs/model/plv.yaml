# @package _global_
# Phase locking between all electrodes and logistic regression, in closed form
model:
  stages:
    reference: {_target_: eegtorch.spatial.CommonAverage}
    filter: {_target_: eegtorch.filters.Butterworth, low: "${band.low}", high: "${band.high}"}
    locking: {_target_: eegtorch.connectivity.PLV}
    vector: {_target_: eegtorch.spatial.UpperTriangle, diagonal: false}
    scale: {_target_: eegtorch.models.BlockScale}
    classifier:
      _target_: eegtorch.classifiers.LogisticRegression
      C: 30.0
      class_weight: ${trainer.class_weight}

trainer:
  max_epochs: 0
  lr: 0.005
