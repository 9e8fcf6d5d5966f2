"""How a row of ``gpu.py`` is measured: prepared, checked, and then timed in turns."""

import contextlib
import signal
import statistics
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import torch
from _timing import at_once

Record = dict[str, Any]
Records = Iterator[Record | str]
READY = "ready"  # a row yields this once. It is resumed when it has the machine to itself
OURS = "eegtorch"  # the contestant to whom the ratios refer
SECONDS, FEWEST, MOST = 0.25, 3, 50  # of the timed calls of each contestant


@dataclass
class Setup:
    """``deadline`` is the time by which a row must be ready, and then that by which it must end."""

    device: torch.device
    quick: bool
    folder: Path
    deadline: float


class Entry(NamedTuple):
    """A contestant's work.

    ``checked`` makes tensors of what ``run`` returns; None for a limit, which has no result. If
    ``run`` does only a ``share`` of the items, one by one, its time is divided by that.
    """

    run: Callable[[], Any]
    checked: Callable[[Any], Sequence[torch.Tensor]] | None
    within: Callable[[], AbstractContextManager[Any]] = contextlib.nullcontext
    share: float = 1.0


class Race(NamedTuple):
    """Each contestant is a function that makes its entry, and so may fail alone."""

    work: str
    contestants: dict[str, Callable[[], Entry]]
    expected: Callable[[], Sequence[torch.Tensor]]
    tolerance: float = 1e-3


class OutOfTime(BaseException):
    """It is no ``Exception``, which torch.compile would catch."""


@contextlib.contextmanager
def until(deadline: float) -> Iterator[None]:
    def ring(*_: object) -> None:
        raise OutOfTime("the time was up; choose fewer rows, or raise --minutes")

    if (left := deadline - time.time()) <= 0:
        ring()
    signal.signal(signal.SIGALRM, ring)
    signal.setitimer(signal.ITIMER_REAL, left)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)


def first_line(error: BaseException) -> str:
    return f"{type(error).__name__}: {str(error).strip()}".splitlines()[0][:200]


def difference(found: Sequence[torch.Tensor], expected: Sequence[torch.Tensor]) -> float:
    """The largest, relative to each result's peak. A result may hold only the leading items."""
    pairs = zip(found, expected, strict=True)
    gaps = [(a.detach().cpu() - b[: len(a)]).abs().max() / b.abs().max() for a, b in pairs]
    return float(torch.stack([gap.double() for gap in gaps]).max())


def require(gap: float, tolerance: float) -> float:
    if not gap <= tolerance:
        raise ArithmeticError(f"its result is off by {gap:.1e}, so it was not timed")
    return gap


def record(work: str, by: str, **found: Any) -> Record:
    return {"work": work, "by": by, "is_ours": by.startswith(OURS), **found}


def run(races: Sequence[Race], setup: Setup) -> Records:
    """Prepare every contestant, wait for the row's turn, and then check and time them."""
    entries: list[dict[str, Entry | str]] = [dict.fromkeys(race.contestants, "") for race in races]
    everyone = [(k, name) for k, race in enumerate(races) for name in race.contestants]
    expected = [race.expected() for race in races]
    everyone.sort(key=lambda one: ("compile" in one[1], one[1] != OURS))  # the time may run out
    for k, name in everyone:
        entries[k][name] = _prepared(races[k].contestants[name], setup)
    yield READY
    for race, prepared, right in zip(races, entries, expected, strict=True):
        yield from _measured(race, prepared, right, setup)


def _prepared(make: Callable[[], Entry], setup: Setup) -> Entry | str:
    """The entry, after one call; or why there is none."""
    try:
        with until(setup.deadline):
            entry = make()
            # The rows share the GPU's memory only while they prepare.
            with entry.within(), contextlib.suppress(torch.OutOfMemoryError):
                entry.run()
        return entry
    except (Exception, OutOfTime) as error:
        return first_line(error)
    finally:
        _give_memory_back()


def _give_memory_back() -> None:
    torch.cuda.empty_cache()
    if cupy := sys.modules.get("cupy"):
        cupy.fft.config.get_plan_cache().clear()
        cupy.get_default_memory_pool().free_all_blocks()


def _measured(
    race: Race, entries: dict[str, Entry | str], expected: Sequence[torch.Tensor], setup: Setup
) -> Iterator[Record]:
    found = {name: record(race.work, name) for name in entries}
    times: dict[str, list[float]] = {name: [] for name in entries}
    for turn in range(2 if setup.quick else 1 + MOST):
        for name, entry in entries.items():
            if isinstance(entry, str):
                found[name]["error"] = entry
            if "error" in found[name] or (turn > FEWEST and sum(times[name]) > SECONDS):
                continue
            try:
                with until(setup.deadline), entry.within():
                    if turn:
                        times[name].append(at_once(entry.run, setup.device))
                    elif entry.checked:  # which is a warm-up too
                        gap = difference(entry.checked(entry.run()), expected)
                        found[name]["difference"] = require(gap, race.tolerance)
                    else:
                        entry.run()
            except (Exception, OutOfTime) as error:
                if isinstance(error, Exception) or not times[name]:
                    found[name]["error"] = first_line(error)
    for name, one in found.items():
        if "error" not in one:
            each = [seconds / entries[name].share for seconds in times[name]]
            one |= {"seconds": statistics.median(each), "least": min(each), "repeats": len(each)}
            if "seconds" in found[OURS]:
                one["ratio"] = one["seconds"] / found[OURS]["seconds"]
            if entries[name].share < 1:
                one["note"] = f"a loop, timed on {entries[name].share:.2%} of the items and scaled"
        yield one
    _give_memory_back()
