"""Gotman's reduction of a signal to half-waves, the strokes between its marked extrema."""

from typing import NamedTuple

import torch.nn.functional as F
from torch import Tensor


class HalfWaves(NamedTuple):
    """In order of row and time. ``start`` and ``end`` are samples."""

    row: Tensor
    start: Tensor
    end: Tensor
    amplitude: Tensor


def half_waves(rows: Tensor, shortest: float, least: Tensor) -> HalfWaves:
    """Of ``(row, time)``.

    A reversal that is smaller than the strokes on both sides joins them into one, if it lasts under
    ``shortest`` samples or is smaller than its row's ``least``.
    """
    steps = rows.diff().sign()
    row, sample = steps.nonzero().unbind(1)  # level stretches have no direction
    direction = steps[row, sample]
    turns = (direction[1:] != direction[:-1]) & (row[1:] == row[:-1])
    row, sample = row[1:][turns], sample[1:][turns]
    while True:
        amplitude, within = rows[row, sample].diff().abs(), row.diff() == 0
        beside = F.pad(amplitude * within, (1, 1))
        minor = (sample.diff() < shortest) | (amplitude < least[row[1:]])
        minor &= within & (amplitude < beside[:-2]) & (amplitude <= beside[2:])
        if not minor.any():
            return HalfWaves(*(v[within] for v in (row[1:], sample[:-1], sample[1:], amplitude)))
        kept = ~(F.pad(minor, (1, 0)) | F.pad(minor, (0, 1)))
        row, sample = row[kept], sample[kept]
