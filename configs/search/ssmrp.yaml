# The tapping model's band, filter and components
space:
  band.low: {low: 1.0, high: 1.9}
  band.high: {low: 2.1, high: 4.5}
  model.stages.filter.order: {low: 1, high: 4}
  model.stages.pca.n_components: {low: 1, high: 6}
