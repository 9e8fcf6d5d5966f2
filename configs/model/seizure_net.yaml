# @package _global_
# Seizures, end to end: each channel's 3 s frames, pooled over a window and over any channels
model:
  stages:
    frames: {_target_: eegtorch.epilepsy.FrameEncoder, front_end: true, learnable: true}
    context: {_target_: eegtorch.epilepsy.ContextPool}
