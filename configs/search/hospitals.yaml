# The detector's learning rate, decay and augmentation
space:
  trainer.lr: {low: 0.001, high: 0.01, log: true}
  trainer.weight_decay: {low: 0.005, high: 0.3, log: true}
  trainer.augment.gain: {low: 2.0, high: 10.0}
  trainer.augment.stretch: {low: 0.0, high: 0.6}
  trainer.augment.amplify: {low: 0.0, high: 0.8}
