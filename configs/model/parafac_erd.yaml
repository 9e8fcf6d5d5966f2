# @package _global_
# Spline Laplacian, mu-band wavelet energy, each trial's PARAFAC factor of ERD, and LDA
model:
  stages:
    # It runs first so that the electrodes at the edge of the pick keep their neighbours.
    laplacian: {_target_: eegtorch.spatial.Laplacian, kind: spline}
    pick:
      _target_: eegtorch.spatial.PickChannels
      picks: [FC5, FC3, FC1, FCz, FC2, FC4, FC6, C5, C3, C1, Cz, C2, C4, C6, CP5, CP3, CP1, CPz, CP2, CP4, CP6]
      ignore_missing: true
    # Without it, an offset or a slow eye movement would reach the wavelets as a step at each end.
    filter: {_target_: eegtorch.filters.Butterworth, low: 5.0, high: "${band.high}"}
    energy:
      _target_: eegtorch.spectral.Morlet
      freqs: [8.0, 8.5, 9.0, 9.5, 10.0, 10.5, 11.0, 11.5, 12.0, 12.5, 13.0]
      output: power
      decim: 8
    factor: {_target_: eegtorch.decomposition.ERDFactor}
    classifier: {_target_: eegtorch.classifiers.LDA, class_weight: "${trainer.class_weight}"}

trainer:
  max_epochs: 0
