"""Kernels, bytes and waits of a GPU's work, counted on the tests' stand-in device.

python experiments/kernels.py
"""

import contextlib
import os
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

os.environ["TRITON_INTERPRET"] = "1"
sys.path.insert(0, str(Path(__file__).parents[1]))

import torch

from eegtorch import connectivity, core, filters, spatial, spectral
from tests.devices import stand_in
from tests.devices.stand_in import LEDGER
from tests.devices.triton_on_stand_in import EXPERIMENTS, default_model, interpreted, training_step

LAUNCH, BANDWIDTH = 10e-6, 1e12  # seconds, and bytes a second: assumed, not measured
DEVICE = stand_in.create()


def counted(run: Callable[[], object], *, triton: bool = True) -> tuple[int, int, int]:
    """Kernels, bytes and waits, once the plans are made."""
    with interpreted(dry=True) if triton else contextlib.nullcontext():
        run()
        with LEDGER.fresh():
            run()
    return LEDGER.kernels.total(), LEDGER.moved, LEDGER.waits.total()


def models() -> None:
    print("| Default model of | Portable | Batch | Step | Waits | MB, least | MB | Estimated ms |")
    print("|---" * 8 + "|")
    for name in EXPERIMENTS:
        model, x, options = default_model(name, 1 if name == "bonn" else 32, 256, 4)
        model, x = model.to(DEVICE), x.to(DEVICE)
        batch = torch.no_grad()(partial(model, x))
        least = x.nbytes + batch().nbytes + sum(t.nbytes for t in model.state_dict().values())
        portable, (kernels, moved, waits) = counted(batch, triton=False), counted(batch)
        step = counted(training_step(model, options, x))
        estimate = 1e3 * max(kernels * LAUNCH, moved / BANDWIDTH)
        cells = portable[0], kernels, step[0], waits + step[2], f"{least / 1e6:.1f}"
        cells += f"{moved / 1e6:.0f}", f"{estimate:.1f}"
        print(f"| `{name}` | {' | '.join(map(str, cells))} |", flush=True)


def operators() -> None:
    trials, long = torch.randn(32, 32, 1024), torch.randn(4, 1_000_000)
    bank = partial(filters.Butterworth, sfreq=256)
    rows = {
        "Zero-phase band-pass": (bank(8, 30), trials),
        "The same on 4 rows of a million samples": (bank(8, 30), long),
        "A bank of three": (bank([4, 8, 13], [8, 13, 30]), trials),
        "DWT, five levels": (spectral.DWT("db4", 5), trials),
        "Morlet power, six frequencies": (
            spectral.Morlet([8, 10, 13, 16, 20, 25], 256, output="power"),
            trials,
        ),
        "PLV": (connectivity.PLV(), trials),
        "`logm` of their covariances": (core.logm, spatial.covariance(trials)),
    }
    print("| Operator | Kernels, portable | Kernels | Traffic, portable | Traffic |")
    print("|---" * 5 + "|")
    for name, (operator, x) in rows.items():
        run = partial(operator, x.to(DEVICE))
        least, portable, ours = x.nbytes + run().nbytes, counted(run, triton=False), counted(run)
        traffic = f"{portable[1] / least:.1f} | {ours[1] / least:.1f}"
        print(f"| {name} | {portable[0]} | {ours[0]} | {traffic} |")


if __name__ == "__main__":
    models()
    print()
    operators()
