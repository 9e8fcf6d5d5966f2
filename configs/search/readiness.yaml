# The slow-wave model's filter, rate and components
space:
  band.high: {low: 1.0, high: 8.0, log: true}
  model.stages.filter.order: {low: 1, high: 4}
  model.stages.rate.window: {choices: [0.03125, 0.0625, 0.125]}
  model.stages.pca.n_components: {low: 2, high: 12}
