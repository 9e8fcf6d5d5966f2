"""Simulated recordings with bursts of 13 Hz, and a force that follows their envelope."""

import numpy as np
import torch

from eegtorch.data import Event, Recording
from tests.files import write_edf

OPTIONS = ["data=series", "model=unet", "split=subject", "data.frame=0.05", "data.window=12.8"]
OPTIONS += ["data.context=3.2", "model.stages.network.depth=2", "model.stages.network.width=8"]
OPTIONS += [
    "trainer.max_epochs=8",
    "trainer.batch_size=8",
    "trainer.lr=0.02",
    "trainer.progress=false",
]
EVENTS = ["data.events=[burst]", "data.background=none", "detection.min_duration=0.3"]


def bursts(seed, channels=("C3", "C4"), sfreq=100.0, seconds=100, force=False):
    rng, time = np.random.default_rng(seed), np.arange(round(seconds * sfreq)) / sfreq
    onsets = (
        np.arange(2, seconds - 4, 5) + rng.uniform(0, 2, len(range(2, seconds - 4, 5)))
    ).round(2)
    gate = ((time >= onsets[:, None]) & (time < onsets[:, None] + 1)).any(0)
    x = 1e-5 * (
        rng.normal(size=(len(channels), len(time))) + 2 * gate * np.sin(2 * np.pi * 13 * time)
    )
    extra = {"Force": 1e-5 * (5 + 3 * gate), "Grip": -2e-4 * gate} if force else {}
    signal = torch.from_numpy(np.vstack([x, *extra.values()])).float()
    return Recording(
        signal, sfreq, [*channels, *extra], [Event(t, 1.0, "burst") for t in onsets.tolist()]
    )


def write_people(root, seeds=(0, 1), **options):
    for seed in seeds:
        write_edf(root / f"sub-{seed}" / f"sub-{seed}.edf", bursts(seed, **options))
    return root
