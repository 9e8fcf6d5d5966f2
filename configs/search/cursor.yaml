# The cursor model's Laplacian, AR model and shrinkage
space:
  model.stages.laplacian.kind: {choices: [small, large, spline]}
  model.stages.spectrum.order: {low: 8, high: 32}
  model.stages.spectrum.method: {choices: [burg, yule_walker]}
  model.stages.classifier.shrinkage: {choices: [ledoit_wolf, 0.1, 0.5]}
