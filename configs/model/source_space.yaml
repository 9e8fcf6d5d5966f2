# @package _global_
# Regional band power in the template head, with learnable skull and regularisation
model:
  stages:
    bank:
      _target_: eegtorch.filters.Butterworth
      low: ["${band.low}", "${band.split}"]
      high: ["${band.split}", "${band.high}"]
    bands: {_target_: eegtorch.models.BandsFirst}
    sources: {_target_: eegtorch.inverse.SourcePower, n_regions: 64, regularization: 0.01, learnable: true}
    log: {_target_: eegtorch.models.Log}
    vector: {_target_: torch.nn.Flatten}
    scale: {_target_: eegtorch.models.Standardize}
    classifier:
      _target_: eegtorch.classifiers.LogisticRegression
      C: 0.3
      class_weight: ${trainer.class_weight}

trainer:
  max_epochs: 10
  patience: 3
  lr: 0.02
