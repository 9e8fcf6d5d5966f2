# @package _global_
# Long single-channel segments: the spectrum and its changes, wavelets and shape; an SVM
model:
  stages:
    limit: {_target_: eegtorch.filters.BandLimit, high: "${band.high}"}
    features:
      _target_: eegtorch.models.Branches
      branches:
        power:
          bank:
            _target_: eegtorch.spectral.FilterBankPower
            low: [0.5, 0.59, 0.69, 0.81, 0.95, 1.12, 1.31, 1.54, 1.81, 2.12, 2.49,
              2.92, 3.43, 4.03, 4.73, 5.55, 6.52, 7.65, 8.99, 10.55, 12.39, 14.54,
              17.08, 20.05, 23.54, 27.64, 32.45, 38.1, 44.73, 52.52, 61.66, 72.4]
            high: [0.59, 0.69, 0.81, 0.95, 1.12, 1.31, 1.54, 1.81, 2.12, 2.49, 2.92,
              3.43, 4.03, 4.73, 5.55, 6.52, 7.65, 8.99, 10.55, 12.39, 14.54, 17.08,
              20.05, 23.54, 27.64, 32.45, 38.1, 44.73, 52.52, 61.66, 72.4, 85]
            concentration: true
            learnable: true
          log: {_target_: eegtorch.models.SoftLog, share: 0.001}
        wavelets:
          norms: {_target_: eegtorch.epilepsy.WaveletNorms, wavelet: db4, level: 7}
          log: {_target_: eegtorch.models.SoftLog, share: 0.001}
        shape: {_target_: eegtorch.epilepsy.WaveShape}
        changes:
          segments: {_target_: eegtorch.models.Segments, window: 2.95, step: 1.475}
          bank:
            _target_: eegtorch.spectral.FilterBankPower
            low: [0.5, 0.69, 0.95, 1.31, 1.81, 2.49, 3.43, 4.73,
              6.52, 8.99, 12.39, 17.08, 23.54, 32.45, 44.73, 61.66]
            high: [0.69, 0.95, 1.31, 1.81, 2.49, 3.43, 4.73, 6.52,
              8.99, 12.39, 17.08, 23.54, 32.45, 44.73, 61.66, 85]
            relative: true
          log: {_target_: eegtorch.models.SoftLog, share: 0.001}
          pool: {_target_: eegtorch.models.ChannelPool}
    scale: {_target_: eegtorch.models.Standardize}
    classifier: {_target_: eegtorch.classifiers.SVM, C: 30.0, class_weight: "${trainer.class_weight}"}

trainer:
  max_epochs: 0
