"""Drop bad channels, or replace them by spherical splines through the good ones."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from eegtorch.data._lazy import LazyRecording
from eegtorch.errors import InputError
from eegtorch.spatial.internal import (
    fit_sphere,
    interpolation_matrix,
    template_positions,
    template_sphere,
)

MARKED_BAD = "marked bad"
_FEWEST_GOOD = 3
_FEWEST_FOR_A_SPHERE = 16  # with fewer, the template's centre is the better guess


def without(
    recording: LazyRecording, bad: Sequence[str], reason: str = MARKED_BAD
) -> LazyRecording:
    """The other channels."""
    if not (good := [name for name in recording.channels if name not in bad]):
        raise InputError(
            f"{recording.name}: all its channels are {reason}; leave it out, or pass "
            "bad_channels=keep"
        )
    left_out = recording.left_out | dict.fromkeys(bad, reason)
    return replace(recording.pick(good), left_out=left_out, _bad=())


def interpolated(
    recording: LazyRecording, bad: Sequence[str], donor: LazyRecording
) -> tuple[LazyRecording, list[str]]:
    """With ``bad`` made from the good EEG of ``donor``; and those that cannot be, and are kept."""
    good = [name for name in donor.channels if name not in (*bad, *donor._bad)]
    places = _places([*good, *bad], {**donor._positions, **recording._positions})
    known = np.isfinite(places).all(1)
    sources = [name for name, has in zip(good, known, strict=False) if has]
    targets = [name for name, has in zip(bad, known[len(good) :], strict=True) if has]
    if len(sources) < _FEWEST_GOOD or not targets:
        return recording, list(bad)
    matrix = interpolation_matrix(*np.split(places[known], [len(sources)]))
    made = {recording.channels.index(name): k for k, name in enumerate(targets)}
    weights, donor = torch.from_numpy(matrix), donor.pick(sources)

    def read(rows: list[int], start: int, stop: int) -> Tensor:
        signal = recording._read(rows, start, stop)
        if here := [k for k, row in enumerate(rows) if row in made]:
            around = donor._read(list(range(len(sources))), start, stop).double()
            signal = signal.clone()
            signal[here] = (weights[[made[rows[k]] for k in here]] @ around).to(signal.dtype)
        return signal

    kept = [name for name in bad if name not in targets]
    return replace(recording, _read=read, _bad=kept), kept


def _places(names: list[str], own: dict[str, Sequence[float]]) -> np.ndarray:
    """About the head's centre: the file's own positions if it has enough, else the template's."""
    template, (centre, _) = template_positions(names), template_sphere()
    given = np.array([own.get(name, [np.nan] * 3) for name in names])
    placed = np.isfinite(given).all(1)
    if not placed.any() or placed.sum() < np.isfinite(template).all(1).sum():
        return template - centre
    every = np.array(list(own.values()))
    return given - (fit_sphere(every)[0] if len(every) >= _FEWEST_FOR_A_SPHERE else centre)
