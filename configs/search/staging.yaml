# The network's size and its training
metric: macro_f1

space:
  model.stages.network.width: {choices: [16, 24, 48]}
  model.stages.network.depth: {low: 2, high: 4}
  trainer.lr: {low: 0.001, high: 0.02, log: true}
  trainer.augment.gain: {low: 0.0, high: 12.0}
