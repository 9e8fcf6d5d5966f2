# @package trainer.logger.csv
# Lightning's metrics.csv, in logs/ under the output
_target_: lightning.pytorch.loggers.CSVLogger
