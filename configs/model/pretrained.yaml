# @package _global_
# One of braindecode's pretrained networks, by default LaBraM, with a new last layer (needs the extra)
model:
  stages:
    filter: {_target_: eegtorch.filters.Butterworth, low: 0.5, high: null}
    network:
      _target_: eegtorch.networks.Braindecode
      architecture: Labram
      source: braindecode/labram-pretrained  # a name on the Hugging Face Hub, or a folder
      unit: 0.0001  # the volts that it takes for 1

trainer:
  max_epochs: 20
  patience: 5
  lr: 0.0001
  weight_decay: 0.05
