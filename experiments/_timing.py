"""Time our operator beside its peers: results checked equal, runs interleaved, medians."""

import os
import platform
import statistics
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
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
    limit: tuple[str, Callable[[], Any]] = ("", lambda: None)  # the bare work, and its name


def race(contest: Contest, repeats: int) -> tuple[float, float, dict[str, tuple[float, float]]]:
    """Our median seconds, the limit's, and each peer's with its difference from us."""
    ours = _flat(contest.compared(contest.ours()))
    differences = {}
    for name, peer in contest.peers.items():
        theirs = _flat(contest.compared(peer()))
        gap = (ours - theirs).clip(min=0) if contest.lower_is_better else np.abs(ours - theirs)
        differences[name] = float(gap.max() / np.abs(theirs).max())
        if not differences[name] <= contest.tolerance:
            raise SystemExit(f"{name} differs from eegtorch by {differences[name]:.1e}")
    del ours, theirs
    calls = {"": contest.ours, "limit": contest.limit[1], **contest.peers}
    rounds = [{name: seconds(call) for name, call in calls.items()} for _ in range(repeats)]
    medians = {name: statistics.median(one[name] for one in rounds) for name in calls}
    return (
        medians[""],
        medians["limit"],
        {name: (medians[name], differences[name]) for name in contest.peers},
    )


def seconds(call: Callable[[], Any]) -> float:
    """How long one call takes, any GPU work included."""
    # A virtual machine may hand idle memory back to its host, and whoever came next would pay.
    np.ones(2**26)
    time.sleep(0.15)  # the previous library's threads spin for a while, and would take a core
    _wait_for_gpus()
    start = time.perf_counter()
    result = call()
    _wait_for_gpus()
    elapsed = time.perf_counter() - start
    del result
    return elapsed


def _wait_for_gpus() -> None:
    for index in range(torch.cuda.device_count() if torch.cuda.is_initialized() else 0):
        torch.cuda.synchronize(index)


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
