# @package _global_
# The db4 coefficients of an evoked response, and shrinkage LDA
model:
  stages:
    offset: {_target_: eegtorch.evoked.Baseline, interval: null}
    filter: {_target_: eegtorch.filters.FIR, low: "${band.low}", high: "${band.high}", n_taps: 129}
    clip: {_target_: eegtorch.evoked.SoftClip}
    rate: {_target_: eegtorch.filters.Resample, new_sfreq: 64.0}
    wavelet: {_target_: eegtorch.spectral.DWT, wavelet: db4, level: 3}
    vector: {_target_: torch.nn.Flatten}
    classifier: {_target_: eegtorch.classifiers.LDA, class_weight: "${trainer.class_weight}"}

trainer:
  max_epochs: 0
