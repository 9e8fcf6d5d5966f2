# @package _global_
# The end of a slow potential, against its start, by shrinkage LDA; causal
model:
  stages:
    baseline: {_target_: eegtorch.evoked.Baseline, interval: [0.0, 0.1]}
    last: {_target_: eegtorch.evoked.Crop, interval: [0.3, 0.5]}
    rate: {_target_: eegtorch.models.TimeAverage, window: 0.1}
    vector: {_target_: torch.nn.Flatten}
    classifier: {_target_: eegtorch.classifiers.LDA, shrinkage: ledoit_wolf, class_weight: "${trainer.class_weight}"}

trainer:
  max_epochs: 0
