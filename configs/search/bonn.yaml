# The waveform model's band, wavelets, lags and penalty
metric: accuracy
space:
  band.high: {low: 40.0, high: 85.0}
  model.stages.features.branches.wavelets.norms.wavelet: {choices: [db2, db4, sym6]}
  model.stages.features.branches.shape.n_lags: {low: 3, high: 8}
  model.stages.classifier.C: {low: 1.0, high: 300.0, log: true}
