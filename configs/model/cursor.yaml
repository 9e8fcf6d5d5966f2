# @package _global_
# Large Laplacian, maximum-entropy amplitude in the mu and beta bands, and LDA; causal
model:
  stages:
    laplacian: {_target_: eegtorch.spatial.Laplacian, kind: large}
    motor: {_target_: eegtorch.spatial.PickChannels, picks: [FC3, FC4, C3, C4, CP3, CP4], ignore_missing: true}
    spectrum: {_target_: eegtorch.spectral.ARSpectrum, order: 16, method: burg, freqs: [9, 12, 15, 18, 21, 24, 27]}
    log: {_target_: eegtorch.models.Log}
    vector: {_target_: torch.nn.Flatten}
    classifier: {_target_: eegtorch.classifiers.LDA, shrinkage: ledoit_wolf, class_weight: "${trainer.class_weight}"}

trainer:
  max_epochs: 0
