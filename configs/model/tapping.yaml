# @package _global_
# Band energy, two principal components and Fisher's discriminant; causal
model:
  stages:
    filter: {_target_: eegtorch.filters.Butterworth, low: "${band.low}", high: "${band.high}", order: 2, zero_phase: false}
    energy: {_target_: eegtorch.spatial.LogVariance}
    pca: {_target_: eegtorch.decomposition.PCA, n_components: 2, features: true}
    classifier: {_target_: eegtorch.classifiers.LDA, class_weight: "${trainer.class_weight}"}

trainer:
  max_epochs: 0
