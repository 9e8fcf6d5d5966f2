# How far the adapted detector may move from the shipped one
space:
  trainer.lr: {low: 0.0002, high: 0.004, log: true}
  trainer.weight_decay: {low: 0.005, high: 0.3, log: true}
  trainer.augment.gain: {low: 0.0, high: 8.0}
  trainer.augment.artifacts: {low: 0.0, high: 0.5}
