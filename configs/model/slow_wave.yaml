# @package _global_
# The last 250 ms of a slow potential at 32 Hz, principal components and LDA; causal
model:
  stages:
    baseline: {_target_: eegtorch.evoked.Baseline, interval: [-1.5, -1.0], tmin: "${data.tmin}"}
    filter: {_target_: eegtorch.filters.Butterworth, low: "${band.low}", high: "${band.high}", order: 2, zero_phase: false}
    last: {_target_: eegtorch.evoked.Crop, interval: [-0.25, 0.0], tmin: "${data.tmin}"}
    rate: {_target_: eegtorch.models.TimeAverage, window: 0.03125}
    vector: {_target_: torch.nn.Flatten}
    pca: {_target_: eegtorch.decomposition.PCA, n_components: 12, features: true}
    classifier: {_target_: eegtorch.classifiers.LDA, class_weight: "${trainer.class_weight}"}

trainer:
  max_epochs: 0
