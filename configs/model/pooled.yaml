# @package _global_
# Seizures: learnable bank, wavelets, line length and synchrony, pooled over any channels
model:
  stages:
    limit: {_target_: eegtorch.filters.BandLimit, high: "${band.high}", new_sfreq: 96.0}
    features:
      _target_: eegtorch.models.Branches
      branches:
        power:
          bank: &bank
            _target_: eegtorch.spectral.FilterBankPower
            low: ["${band.low}", 2, 4, 6, 8, 13, 18, 25]
            high: [2, 4, 6, 8, 13, 18, 25, "${band.high}"]
            limits: ["${band.low}", "${band.high}"]
            concentration: true
            learnable: true
          log: {_target_: eegtorch.models.SoftLog}
          pool: {_target_: eegtorch.models.ChannelPool}
        shares:
          bank: {<<: *bank, relative: true}
          log: {_target_: eegtorch.models.SoftLog}
          pool: {_target_: eegtorch.models.ChannelPool}
        wavelets:
          norms: {_target_: eegtorch.epilepsy.WaveletNorms, wavelet: db4, level: 5}
          log: {_target_: eegtorch.models.SoftLog}
          pool: {_target_: eegtorch.models.ChannelPool}
        length:
          line: {_target_: eegtorch.epilepsy.LineLength}
          log: {_target_: eegtorch.models.SoftLog}
          pool: {_target_: eegtorch.models.ChannelPool}
        phase:
          locking: {_target_: eegtorch.connectivity.BandLocking, low: [1, 4, 8, 13], high: [4, 8, 13, 25]}
          pool: {_target_: eegtorch.models.ChannelPool}
    scale: {_target_: eegtorch.models.Standardize}
    classifier:
      _target_: eegtorch.classifiers.SVM
      C: 1.0
      calibrated: true
      class_weight: ${trainer.class_weight}
  tuning: &tuning {patience: 2, batch_size: 128, lr: 0.01}  # other values under trainer ask for it

trainer:
  <<: *tuning
  max_epochs: null  # tuning does not pay here, so there is none unless you ask for it
  epochs_on_request: 4
