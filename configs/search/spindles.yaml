# The network's size and its training
metric: event_f1

space:
  model.stages.network.width: {choices: [16, 24, 32]}
  model.stages.network.depth: {low: 2, high: 4}
  trainer.lr: {low: 0.001, high: 0.02, log: true}
  trainer.augment.mixup: {low: 0.0, high: 1.0}
