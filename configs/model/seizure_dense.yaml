# @package _global_
# Seizures, second by second: each channel's 3 s frames in a minute of context, over any channels
model:
  stages:
    frames: {_target_: eegtorch.epilepsy.FrameEncoder, front_end: true, learnable: true}
    context: {_target_: eegtorch.epilepsy.FrameContext}
