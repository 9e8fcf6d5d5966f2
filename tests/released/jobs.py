"""The commands whose half-done folders are kept. Paths are relative to a release's folder."""

import contextlib
from unittest import mock

import torch

_DATA = ["data=folder", "data.root=recordings", "data.events=[left,right]", "data.tmax=1.5"]
_QUIET = ["trainer.progress=false", "trainer.accelerator=cpu"]
TRAIN = [*_DATA, *_QUIET, "trainer.max_epochs=3", "trainer.batch_size=8", "trainer.lr=0.02"]
SWEEP = [
    *_DATA,
    *_QUIET,
    "model=csp_lda",
    "trials=4",
    "trainer.max_epochs=1",
    "trainer.validation_fraction=0",
    "+search.space={band:{low:{low:4.0,high:14.0}},trainer:{lr:{choices:[0.01,0.05]}}}",
]
PREDICT = {"cues": [], "detections": ["step=1", "detection.threshold=0.6"]}


class CutOff(OSError):
    pass


@contextlib.contextmanager
def counting_steps(limit=None):
    """Counts the optimiser's steps, and cuts the command off in place of one beyond ``limit``."""
    steps, step = [], torch.optim.AdamW.step

    def counted(*arguments, **options):
        if len(steps) == limit:
            raise CutOff("cut off")
        steps.append(None)
        return step(*arguments, **options)

    with mock.patch.object(torch.optim.AdamW, "step", counted):
        yield steps
