"""What a tuning gives, and where it keeps its files."""

import contextlib
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from eegtorch.models import Model

Curve = list[dict[str, float]]  # a row for each epoch; epoch 0 is the closed-form fit


class Fit(NamedTuple):
    """A model before and after gradient tuning, and how the tuning went."""

    untuned: Model
    tuned: Model
    epochs: int
    curve: Curve
    learnt: Any = None  # its LearntSettings, if it has any


def best_epoch(curve: Curve) -> int:
    """Return the first epoch with the lowest validation loss."""
    return int(min(curve, key=lambda row: row["val_loss"])["epoch"])


class Workspace(NamedTuple):
    """The folders of one fit's curves and checkpoints, and who hears of its progress."""

    logs: Path
    state: Path
    status: Callable[[str], object] = len
    loggers: Sequence[Any] = ()
    watch: Callable[[Curve], object] = len  # is shown the curve so far, and may raise to end it


@contextlib.contextmanager
def temporary_workspace(loggers: Sequence[Any] = ()) -> Iterator[Workspace]:
    """Yield one that keeps no files but those of ``loggers``."""
    with tempfile.TemporaryDirectory() as name:
        yield Workspace(Path(name), Path(name), loggers=loggers)
