# As motor, around the values of band_search
defaults:
  - motor
space:
  model.stages.bank.order: {low: 1, high: 2}
  model.stages.features.branches.covariance.locality.radius: {low: 0.01}
  model.stages.features.branches.covariance.contrast.strength: {low: 0.05}
  model.stages.features.branches.phase.sources.n_components: {choices: [2, 4]}
