# @package _global_
# xDAWN covariances beside the channels' own, both in the tangent space; for many people
model:
  stages:
    offset: {_target_: eegtorch.evoked.Baseline, interval: null}
    features:
      _target_: eegtorch.models.Branches
      branches:
        evoked:
          xdawn: {_target_: eegtorch.evoked.Xdawn, n_filters: 5, prototypes: true, learnable: true}
          covariance: {_target_: eegtorch.spatial.Covariance, shrinkage: 0.05}
          tangent: {_target_: eegtorch.spatial.TangentSpace}
          scale: {_target_: eegtorch.models.BlockScale, variance: 1.0}
        induced:
          covariance: {_target_: eegtorch.spatial.Covariance, shrinkage: 0.1}
          tangent: {_target_: eegtorch.spatial.TangentSpace}
          scale: {_target_: eegtorch.models.BlockScale, variance: 1.0}
    classifier:
      _target_: eegtorch.classifiers.LogisticRegression
      C: 0.2
      class_weight: ${trainer.class_weight}

trainer:
  max_epochs: 0
  patience: 3
  batch_size: 64
