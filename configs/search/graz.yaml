# The windows, the shrinkage and the penalties of tangent_course
space:
  model.stages.bank.order: {low: 1, high: 4}
  model.stages.windows.window: {choices: [0.5, 1.0, 2.0]}
  model.stages.covariance.shrinkage: {low: 0.005, high: 0.3, log: true}
  model.stages.classifier.C: {low: 0.01, high: 3.0, log: true}
  personal.spread: {low: 0.3, high: 3.0, log: true}
