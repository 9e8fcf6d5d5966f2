"""The row-and-column speller, and how much a BCI conveys."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from eegtorch.core import check_signal
from eegtorch.core.checks import check_count, check_fraction, check_positive
from eegtorch.errors import InputError

_GRID = ("ABCDEF", "GHIJKL", "MNOPQR", "STUVWX", "YZ1234", "56789_")


class Spelt(NamedTuple):
    """The likeliest symbols, and each symbol's log-probability, ``(..., row, column)``."""

    text: str
    log_probabilities: Tensor


def spell(evidence: Tensor, flashed: Tensor, grid: Sequence[str] = _GRID) -> Spelt:
    """Sum the evidence of each row and column over repetitions (Farwell and Donchin 1988).

    Args:
        evidence: The log-odds that each flash held the target, from a model with balanced classes:
            ``(..., flash)``, with an item for each symbol.
        flashed: What each flash lit, broadcast to that shape: rows from 0, then the columns.
        grid: The symbols, a string a row; by default the usual six by six.
    """
    check_signal(evidence, axes=("flash",))
    if not grid or len({len(row) for row in grid}) > 1:
        raise InputError(f"grid={grid!r} must hold rows of equal length")
    n_rows, n_columns = len(grid), len(grid[0])
    flashed = torch.as_tensor(flashed, device=evidence.device)
    if (
        flashed.is_floating_point()
        or flashed.shape[-1:] != evidence.shape[-1:]
        or ((flashed < 0) | (flashed >= n_rows + n_columns)).any()
    ):
        raise InputError(
            f"flashed must give each of the {evidence.shape[-1]} flashes a whole number: 0 to "
            f"{n_rows - 1} for a row, {n_rows} to {n_rows + n_columns - 1} for a column"
        )
    sums = evidence.new_zeros(*evidence.shape[:-1], n_rows + n_columns)
    # A flash that fell in a gap says nothing.
    sums = sums.scatter_add(-1, flashed.long().expand_as(evidence), evidence.nan_to_num(0, 50, -50))
    rows, columns = (part.log_softmax(-1) for part in sums.split([n_rows, n_columns], -1))
    scores, symbols = rows.unsqueeze(-1) + columns.unsqueeze(-2), "".join(grid)
    return Spelt(
        "".join(symbols[k] for k in scores.flatten(-2).argmax(-1).flatten().tolist()), scores
    )


def information_transfer_rate(accuracy: float, n_classes: int, seconds: float) -> float:
    """Wolpaw's bits per minute, for equally likely classes and evenly spread errors; 0 at chance.

    ``seconds`` is the whole time of one decision, with any pause.
    """
    p, n = check_fraction("accuracy", accuracy), check_count("n_classes", n_classes, 2)
    if p <= 1 / n:
        return 0.0
    bits = (
        math.log2(n) + p * math.log2(p) + ((1 - p) * math.log2((1 - p) / (n - 1)) if p < 1 else 0)
    )
    return 60 * bits / check_positive("seconds", seconds)
