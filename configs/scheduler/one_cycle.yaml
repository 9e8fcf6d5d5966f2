# @package trainer.scheduler
# Up to trainer.lr and down again, step by step
_target_: torch.optim.lr_scheduler.OneCycleLR
max_lr: ${trainer.lr}
interval: step
