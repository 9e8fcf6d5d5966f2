# @package _global_
# Covariances in learnable bands at the flicker frequencies, and filter-bank CCA
model:
  stages:
    features:
      _target_: eegtorch.models.Branches
      branches:
        covariance:
          bank: {_target_: eegtorch.evoked.FlickerBank, freqs: "${flicker}", width: 0.5, learnable: true}
          estimate: {_target_: eegtorch.spatial.Covariance, shrinkage: 0.01}
          tangent: {_target_: eegtorch.spatial.TangentSpace}
          scale: {_target_: eegtorch.models.BlockScale, variance: 1.0}
        correlation:
          cca: {_target_: eegtorch.evoked.FilterBankCCA, freqs: "${flicker}"}
          log: {_target_: eegtorch.models.Log}
          scale: {_target_: eegtorch.models.BlockScale, variance: 0.25}
    classifier:
      _target_: eegtorch.classifiers.LogisticRegression
      C: 30.0
      class_weight: ${trainer.class_weight}
  tuning: &tuning {patience: 2, lr: 0.001}  # other values under trainer ask for it

trainer:
  <<: *tuning
  max_epochs: null  # tuning does not pay here, so there is none unless you ask for it
