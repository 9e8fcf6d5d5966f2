# @package _global_
# Learnable filter bank, then tangent-space covariance and phase locking (the default)
model:
  stages:
    bank:
      _target_: eegtorch.filters.Butterworth
      low: ["${band.low}", "${band.low}", "${band.split}"]
      high: ["${band.high}", "${band.split}", "${band.high}"]
      limits: ["${band.low}", "${band.high}"]
      learnable: true
    bands:
      _target_: eegtorch.models.BandsFirst
    features:
      _target_: eegtorch.models.Branches
      branches:
        covariance:
          estimate: {_target_: eegtorch.spatial.Covariance, shrinkage: 0.001}
          tangent: {_target_: eegtorch.spatial.TangentSpace, vectorize: false}
          locality: {_target_: eegtorch.spatial.Locality, radius: 0.06, learnable: true}
          contrast: {_target_: eegtorch.spatial.ClassContrast, strength: 1.0}
          vector: {_target_: eegtorch.spatial.UpperTriangle}
          scale: {_target_: eegtorch.models.BlockScale, variance: 1.0}
        phase:
          # Between electrodes, locking mostly shows volume conduction; between sources it does not.
          sources: {_target_: eegtorch.spatial.CSP, n_components: 8, shrinkage: 0.001, learnable: true}
          locking: {_target_: eegtorch.connectivity.PLV}
          vector: {_target_: eegtorch.spatial.UpperTriangle, diagonal: false}
          scale: {_target_: eegtorch.models.BlockScale, variance: 0.1}
    classifier:
      _target_: eegtorch.classifiers.LogisticRegression
      C: 30.0
      class_weight: ${trainer.class_weight}
  tuning: &tuning {patience: 2, lr: 0.005}  # other values under trainer ask for it

trainer:
  <<: *tuning
  max_epochs: null  # tuning does not pay here, so there is none unless you ask for it
