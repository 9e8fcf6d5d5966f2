# @package trainer.scheduler
# Halve the rate when the loss stops falling
_target_: torch.optim.lr_scheduler.ReduceLROnPlateau
factor: 0.5
patience: 2
