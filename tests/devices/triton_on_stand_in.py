"""Triton's kernels on the stand-in device, where each launch goes in the ledger."""

import contextlib
import os
from functools import partial
from unittest import mock

import torch

from eegtorch import models, training
from eegtorch.kernels.gpu import launching
from tests import interpreter
from tests.compare import noise
from tests.devices.stand_in import LEDGER, on_host

# One experiment for each default model.
EXPERIMENTS = (
    *("motor", "demo", "graz", "errp", "p300", "ssvep", "study", "seizure", "hospitals", "bonn"),
    *("cursor", "ssmrp", "readiness", "readiness_real"),
)
CHANNELS = ["C3", "C4", "Cz", "Pz", "Fz", "F3", "F4", "Oz"]
CHANNELS += [f"{row}{k}" for row in ("AF", "FC", "CP", "P", "PO") for k in range(1, 7)]


@contextlib.contextmanager
def interpreted(*, dry=False):
    """``dry`` counts the launches, but neither runs nor checks them: the results are noise."""
    interpreter.hasten()

    def note(name):
        LEDGER.kernels[name] += 1

    def start(kernel, n, arguments, constants):
        lowered = [on_host(x) if torch.is_tensor(x) else x for x in arguments]
        if LEDGER.recording is not None:
            LEDGER.recording.append(partial(plain, kernel, n, lowered, constants))
        if dry:
            note(kernel.__name__)
        else:
            watched(kernel, n, lowered, constants)

    plain = launching._start
    with contextlib.ExitStack() as stack:
        stack.enter_context(interpreter.watching(note))
        watched = launching._start
        stack.enter_context(mock.patch.dict(os.environ, EEGTORCH_KERNELS="triton"))
        stack.enter_context(mock.patch.object(launching, "_start", start))
        if dry:
            stack.enter_context(interpreter.unchecked())
        yield


def default_model(experiment, n_channels, sfreq, seconds):
    """Fitted on noise on the CPU; its trials; and its options for training."""
    config = training.compose_config([f"experiment={experiment}"])
    x = 1e-5 * noise(32, n_channels, round(sfreq * seconds)).float()
    torch.manual_seed(0)
    model = models.Pipeline(config.model.stages, sfreq=sfreq, channels=CHANNELS[:n_channels])
    return model.fit(x, torch.arange(len(x)) % 2), x, config.trainer


def training_step(model, options, x):
    """Loss, backward pass, clipping and AdamW, as a function; None if nothing can be tuned."""
    if not any(p.requires_grad for p in model.parameters()):
        return None
    y, weights = (torch.arange(len(x)) % 2).to(x.device), torch.ones(2).to(x.device)
    tuner = training.Tuner(model, class_weights=weights)
    optimizer = tuner.configure_optimizers()

    def step():
        optimizer.zero_grad()
        (tuner._training_loss(x, y) + model.penalty()).backward()
        if options.gradient_clip_val:
            torch.nn.utils.clip_grad_norm_(model.parameters(), options.gradient_clip_val)
        optimizer.step()

    return step
