# @package trainer.optimizer
# AdamW, with its arguments open to change
_target_: torch.optim.AdamW
betas: [0.9, 0.999]
