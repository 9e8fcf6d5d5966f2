# The default model's bands, priors, penalty and learning rate
space:
  band.split: {low: 11.0, high: 16.0}
  model.stages.bank.order: {low: 2, high: 6}
  model.stages.features.branches.covariance.locality.radius: {low: 0.03, high: 0.15, log: true}
  model.stages.features.branches.covariance.contrast.strength: {low: 0.2, high: 2.0}
  model.stages.features.branches.phase.sources.n_components: {choices: [4, 6, 8]}
  model.stages.classifier.C: {low: 0.3, high: 300.0, log: true}
  trainer.lr: {low: 0.001, high: 0.03, log: true}
if_tuned: [trainer.lr]
