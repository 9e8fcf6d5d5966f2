# The detector's learning rate, decay and splices
space:
  trainer.lr: {low: 0.001, high: 0.01, log: true}
  trainer.weight_decay: {low: 0.005, high: 0.3, log: true}
  trainer.splices.imitations: {low: 0.0, high: 0.8}
  trainer.splices.subsets: {low: 0.0, high: 0.8}
