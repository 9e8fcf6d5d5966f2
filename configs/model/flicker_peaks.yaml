# @package _global_
# Spectral peaks at the flicker frequencies, and shrinkage LDA
model:
  stages:
    peaks: {_target_: eegtorch.evoked.FlickerPower, freqs: "${flicker}"}
    vector: {_target_: torch.nn.Flatten}
    classifier: {_target_: eegtorch.classifiers.LDA, class_weight: "${trainer.class_weight}"}

trainer:
  max_epochs: 0
