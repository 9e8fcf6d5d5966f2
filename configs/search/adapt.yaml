# How far the adapted detector may move from the shipped one
space:
  trainer.lr: {low: 0.0002, high: 0.004, log: true}
  trainer.weight_decay: {low: 0.005, high: 0.3, log: true}
  trainer.splices.imitations: {low: 0.0, high: 0.8}
  trainer.splices.subsets: {low: 0.0, high: 0.8}
