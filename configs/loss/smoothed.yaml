# @package trainer.loss
# Cross-entropy with label smoothing
_target_: torch.nn.CrossEntropyLoss
label_smoothing: 0.1
