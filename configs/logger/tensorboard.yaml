# @package trainer.logger.tensorboard
# TensorBoard, in logs/ under the output (needs the extra)
_target_: lightning.pytorch.loggers.TensorBoardLogger
default_hp_metric: false
