# The xDAWN model's band, clipping, filters and penalty
space:
  band.high: {low: 10.0, high: 30.0}
  model.stages.clip.limit: {low: 1.5, high: 6.0, log: true}
  model.stages.xdawn.n_filters: {low: 1, high: 4}
  model.stages.classifier.C: {low: 0.03, high: 30.0, log: true}
