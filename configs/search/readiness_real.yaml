# The resolution in time, the shrinkage, and tuning
space:
  model.stages.rate.window: {choices: [0.02, 0.05, 0.1]}
  model.stages.classifier.shrinkage: {choices: [ledoit_wolf, 0.03, 0.1, 0.3]}
  trainer.max_epochs: {choices: [0, 10]}
  trainer.lr: {low: 0.001, high: 0.03, log: true}
if_tuned: [trainer.max_epochs, trainer.lr]
