# @package trainer.callbacks.learning_rate
# Log the learning rate (needs a logger)
_target_: lightning.pytorch.callbacks.LearningRateMonitor
