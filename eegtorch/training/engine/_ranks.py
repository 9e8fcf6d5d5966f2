"""The one place where a job with several ranks parts from a job in a single process."""

from collections.abc import Callable
from typing import TypeVar

from eegtorch.training.run._settings import TrainerSettings

T = TypeVar("T")


def on_rank_zero(settings: TrainerSettings, task: Callable[[], T]) -> T | None:
    """The result of ``task``; None in the other ranks, which only help with its tunings."""
    if settings.n_ranks == 1:
        return task()
    from eegtorch.training.engine._distributed import lead_or_follow

    return lead_or_follow(settings, task)
