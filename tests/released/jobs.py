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
# Experiments with options that differ from their own. The second slides windows within events.
_SMALL = ["data.n_subjects=1", "data.n_runs=3", "data.n_trials=8", "trainer.validation_fraction=0"]
_DEMO = ["experiment=demo", "model=tangent", "data.tmax=1.5", "trainer.max_epochs=1"]
_TAPPING = ["experiment=ssmrp", "data.step=1.0", "report.windows=null", "report.electrodes=null"]
COMMANDS = {
    "run": ["train", *TRAIN],
    "sweep": ["sweep", *SWEEP],
    "experiment_run": ["train", *_TAPPING, *_SMALL, *_QUIET, "trainer.max_epochs=2"],
    "experiment_sweep": ["sweep", *_DEMO, *_SMALL, *_QUIET, "trials=3"],
}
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
