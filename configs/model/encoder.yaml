# @package _global_
# Any channels with their positions: the network that eegtorch pretrain trains, with a linear head
model:
  stages:
    encoder: {_target_: eegtorch.networks.Encoder}
    head:
      mean: {_target_: eegtorch.networks.TimeMean}
      linear: {_target_: torch.nn.Linear}

trainer:
  max_epochs: 30
  lr: 0.001
