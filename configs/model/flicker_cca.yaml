# @package _global_
# Filter-bank CCA at the flicker frequencies; LDA on its scores also finds rest
model:
  stages:
    cca: {_target_: eegtorch.evoked.FilterBankCCA, freqs: "${flicker}"}
    log: {_target_: eegtorch.models.Log}
    classifier: {_target_: eegtorch.classifiers.LDA, class_weight: "${trainer.class_weight}"}

trainer:
  max_epochs: 0
