# @package trainer.scheduler
# Half a cosine over trainer.max_epochs
_target_: torch.optim.lr_scheduler.CosineAnnealingLR
T_max: ${trainer.max_epochs}
