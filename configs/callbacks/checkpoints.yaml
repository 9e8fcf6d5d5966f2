# @package trainer.callbacks.checkpoints
# Keep each tuning's best checkpoint, or its last one
_target_: lightning.pytorch.callbacks.ModelCheckpoint
monitor: val_loss
