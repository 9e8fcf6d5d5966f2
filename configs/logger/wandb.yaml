# @package trainer.logger.wandb
# Weights & Biases (needs the extra)
_target_: lightning.pytorch.loggers.WandbLogger
project: eegtorch
offline: false
