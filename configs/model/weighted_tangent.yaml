# @package _global_
# Tangent-space covariances in three bands, with a weight for each channel and band
model:
  stages:
    bank:
      _target_: eegtorch.filters.Butterworth
      low: ["${band.low}", "${band.low}", "${band.split}"]
      high: ["${band.high}", "${band.split}", "${band.high}"]
      limits: ["${band.low}", "${band.high}"]
    bands: {_target_: eegtorch.models.BandsFirst}
    covariance: {_target_: eegtorch.spatial.Covariance, shrinkage: 0.001}
    tangent: {_target_: eegtorch.spatial.TangentSpace, vectorize: false}
    locality: {_target_: eegtorch.spatial.Locality, radius: 0.06}
    weights: {_target_: eegtorch.spatial.ChannelWeights}
    triangle: {_target_: eegtorch.spatial.UpperTriangle}
    vector: {_target_: torch.nn.Flatten}
    scale: {_target_: eegtorch.models.BlockScale}
    classifier:
      _target_: eegtorch.classifiers.LogisticRegression
      C: 30.0
      class_weight: ${trainer.class_weight}

trainer:
  max_epochs: 0
