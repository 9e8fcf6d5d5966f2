# The pooled detector's band, wavelets, penalty and learning rate
space:
  band.high: {low: 28.0, high: 45.0}
  model.stages.features.branches.power.bank.order: {low: 2, high: 6}
  model.stages.features.branches.wavelets.norms.wavelet: {choices: [db2, db4, sym6]}
  model.stages.classifier.C: {low: 0.1, high: 30.0, log: true}
  trainer.lr: {low: 0.001, high: 0.05, log: true}
if_tuned: [trainer.lr]
