"""The row-and-column speller, and how much a BCI conveys."""

import math
from collections import Counter
from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import torch
from torch import Tensor

from eegtorch.core import check_signal
from eegtorch.core.checks import check_count, check_fraction, check_positive
from eegtorch.errors import InputError

_GRID = ("ABCDEF", "GHIJKL", "MNOPQR", "STUVWX", "YZ1234", "56789_")


class Spelt(NamedTuple):
    """The symbols that :func:`spell` chose.

    Attributes:
        text: The likeliest symbol of each item, joined into one string in the items' order.
        log_probabilities: The log-probability of every symbol of the grid, ``(..., row, column)``.
    """

    text: str
    log_probabilities: Tensor


def spell(evidence: Tensor, flashed: Tensor, grid: Sequence[str] = _GRID) -> Spelt:
    """Choose the symbols of a row-and-column P300 speller from a classifier's evidence.

    The evidence for each row and each column is summed over its flashes, and the symbol at the best
    row and column is chosen (Farwell and Donchin, 1988).

    Args:
        evidence: The log-odds that each flash held the target, from a model with balanced classes,
            ``(..., flash)``. The leading axes have an item for each symbol to spell. NaN counts as
            no evidence.
        flashed: The integer code of what each flash lit, ``(flash,)`` or ``(..., flash)``. The rows
            are numbered from 0, and the columns after them, so 6 is the first column of a grid with
            six rows.
        grid: The symbols, as a string for each row. The default is the usual six by six.

    Returns:
        The text, and every symbol's log-probability, ``(..., row, column)``.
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


def spell_word(
    evidence: Tensor,
    flash: Sequence[int | str],
    character: Sequence[object],
    *,
    repetitions: int | None = None,
    grid: Sequence[str] = _GRID,
) -> str:
    """Spell a recording's word with :func:`spell`, from the columns of its table of events.

    Args:
        evidence: The log-odds that each flash held the target, in order of time, ``(flash,)``.
        flash: What each lit, as BCI2000 numbers it: the columns from 1, and the rows after them.
        character: The number of the character that each flash is for.
        repetitions: Use only the first so many flashes of each row and column; all if None.
        grid: The symbols, as a string for each row.

    Returns:
        A symbol for each character, in order of time. It is ``?`` if all its evidence is NaN.
    """
    n_columns, n_codes = len(grid[0]), len(grid) + len(grid[0])
    codes = {
        f"{k + 1}{end}": (k - n_columns) % n_codes for k in range(n_codes) for end in ("", ".0")
    }
    if evidence.shape != (len(flash),) or len(character) != len(flash):
        raise InputError("evidence, flash and character differ in length; give one for each flash")
    if wrong := [str(one) for one in flash if str(one) not in codes]:
        raise InputError(
            f"flash has {wrong[0]}; number the columns 1 to {n_columns}, and the rows "
            f"{n_columns + 1} to {n_codes}"
        )
    most = len(flash) if repetitions is None else check_count("repetitions", repetitions)
    text = ""
    for _, group in groupby(range(len(flash)), lambda k: character[k]):
        seen, rows = Counter[int](), []
        for k in group:
            seen[code := codes[str(flash[k])]] += 1
            rows += [(k, code)] * (seen[code] <= most)
        places, lit = torch.tensor(rows).unbind(1)
        text += "?" if evidence[places].isnan().all() else spell(evidence[places], lit, grid).text
    return text


def information_transfer_rate(accuracy: float, n_classes: int, seconds: float) -> float:
    """Wolpaw's information transfer rate of a brain-computer interface.

    It assumes that the classes are equally likely, and that errors are spread evenly over them.

    Args:
        accuracy: Fraction of the decisions that are right, from 0 to 1.
        n_classes: Number of choices in a decision.
        seconds: The whole time that one decision takes, with any pause.

    Returns:
        Bits per minute. It is 0 at or below chance.
    """
    p, n = check_fraction("accuracy", accuracy), check_count("n_classes", n_classes, 2)
    if p <= 1 / n:
        return 0.0
    bits = (
        math.log2(n) + p * math.log2(p) + ((1 - p) * math.log2((1 - p) / (n - 1)) if p < 1 else 0)
    )
    return 60 * bits / check_positive("seconds", seconds)
