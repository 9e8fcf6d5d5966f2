"""Time our operator beside its peers: results checked equal, runs interleaved, medians."""

import os
import platform
import statistics
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch


@dataclass
class Contest:
    """One piece of work. ``peers`` holds each fair setting of the peer."""

    ours: Callable[[], Any]
    peers: dict[str, Callable[[], Any]]
    tolerance: float  # on the largest difference, relative to the peer's largest value
    compared: Callable[[Any], Any] = lambda result: result
    lower_is_better: bool = False  # then only our excess over the peer is a difference
    unchecked: Sequence[str] = ()  # peers whose result is of another kind
    limit: tuple[str, Callable[[], Any]] = ("", lambda: None)  # the bare work, and its name


def race(
    contest: Contest, repeats: int, device: torch.device
) -> tuple[float, float, dict[str, tuple[float, float]]]:
    """Our median seconds, the limit's, and each peer's with its difference from us."""
    n_threads = torch.get_num_threads()
    ours = _flat(contest.compared(contest.ours()))
    differences = dict.fromkeys(contest.unchecked, 0.0)
    for name, peer in contest.peers.items():
        if name in contest.unchecked:
            peer()
            continue
        theirs = _flat(contest.compared(peer()))
        gap = (ours - theirs).clip(min=0) if contest.lower_is_better else np.abs(ours - theirs)
        differences[name] = float(gap.max() / np.abs(theirs).max())
        if not differences[name] <= contest.tolerance:
            raise ArithmeticError(f"{name} differs from eegtorch by {differences[name]:.1e}")
    del ours, theirs
    calls = {"": contest.ours, "limit": contest.limit[1], **contest.peers}
    timed = partial(at_once, device=device) if device.type == "cuda" else seconds
    contest.limit[1]()  # the others have had their warm-up
    rounds = [{name: timed(call) for name, call in calls.items()} for _ in range(repeats)]
    if torch.get_num_threads() != n_threads:
        raise SystemExit("A peer changed torch's number of threads; run it in another process")
    medians = {name: statistics.median(one[name] for one in rounds) for name in calls}
    return (
        medians[""],
        medians["limit"],
        {name: (medians[name], differences[name]) for name in contest.peers},
    )


def seconds(call: Callable[[], Any]) -> float:
    """How long one call takes on the CPU, after a pause."""
    # A virtual machine may hand idle memory back to its host, and whoever came next would pay.
    np.ones(2**26)
    time.sleep(0.15)  # the previous library's threads spin for a while, and would take a core
    return at_once(call, torch.device("cpu"))


def at_once(call: Callable[[], Any], device: torch.device) -> float:
    """How long one call takes, Python's share included. A pause would let a GPU's clock fall."""
    if device.type != "cuda":
        start = time.perf_counter()
        _kept = call()  # freeing it is not part of the work
        return time.perf_counter() - start
    with torch.cuda.device(device):
        torch.zeros(2**25, device=device)  # pushes the last call's data out of the cache
        torch.cuda.synchronize()
        before, after = (torch.cuda.Event(enable_timing=True) for _ in range(2))
        before.record()
        _kept = call()
        after.record()
        torch.cuda.synchronize()
    return before.elapsed_time(after) / 1000


def duration(seconds: float) -> str:
    """To three digits."""
    unit, scale = (
        ("µs", 1e6) if seconds < 0.9995e-3 else ("ms", 1e3) if seconds < 0.9995 else ("s", 1)
    )
    return f"{seconds * scale:.3g} {unit}"


def hardware(device: torch.device) -> str:
    """What the figures were measured on."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    cpu = f"{names[0] if names else platform.processor()}, {os.cpu_count()} cores"
    gpu = f", {torch.cuda.get_device_name(device)}" if device.type == "cuda" else ""
    return f"{cpu}, {torch.get_num_threads()} threads{gpu}, torch {torch.__version__}"


def _flat(result: Any) -> np.ndarray:
    if isinstance(result, Sequence):
        return np.concatenate([_flat(part) for part in result])
    return np.ravel(result.detach().cpu().numpy() if torch.is_tensor(result) else result)
