"""Derive a bipolar montage from whatever a recording has."""

import re
import warnings
from collections import deque
from collections.abc import Mapping, Sequence

import torch
from torch import Tensor

from eegtorch.core import full_precision
from eegtorch.core.channels import channel_key
from eegtorch.data._channels import REFERENCE

_FLAT = 1e-7  # volts from peak to peak, below any amplifier's noise


class Derivation:
    """Each wanted pair as a sum of the available channels, referential or bipolar.

    Channels are edges between electrodes, with their reference as one more, which ``left_out`` may
    name. A pair is the channel of its own name, or else the shortest path between its two ends. It
    is all zeros where there is none or a channel on it is flat. If no pair can be derived, the
    channels are kept as they are.

    Attributes:
        channels: The available channels that are needed, in the order that ``__call__`` takes.
        missing: The pairs that cannot be derived.
    """

    def __init__(
        self, pairs: Sequence[str], available: Sequence[str], left_out: Mapping[str, str] = {}
    ) -> None:
        reference = next((channel_key(k) for k, why in left_out.items() if why == REFERENCE), "")
        edges = [_ends(name, reference) for name in available]
        weights = torch.tensor(
            [
                [float(name == pair) for name in available]
                if pair in available
                else _path(edges, *_ends(pair, reference))
                for pair in pairs
            ]
        )
        self.missing = [pair for pair, row in zip(pairs, weights, strict=True) if not row.any()]
        self.derives = len(self.missing) < len(pairs)
        weights = weights if self.derives else torch.eye(len(available))
        needed = weights.any(0)
        self.channels = [name for name, used in zip(available, needed, strict=True) if used]
        self._weights = weights[:, needed]

    @full_precision
    def __call__(self, x: Tensor) -> Tensor:
        """Windows, ``(..., channel, time)``, to ``(..., pair, time)``."""
        weights = self._weights.to(x)
        flat = (x.amax(-1, keepdim=True) - x.amin(-1, keepdim=True) < _FLAT).to(x.dtype)
        return (weights * (weights.abs() @ flat == 0)) @ x

    def simple_pairs(self) -> dict[int, tuple[int, ...]]:
        """The rows of each pair, by its place, that is one of ``channels`` or a difference."""
        rows = (tuple(row.nonzero()[:, 0].tolist()) for row in self._weights)
        return {
            k: own
            for k, own in enumerate(rows)
            if len(own) == 1 or (len(own) == 2 and self._weights[k].sum() == 0)
        }

    def warn_if_unknown(self, name: str) -> None:
        """Say so if the channels are kept as they are."""
        if not self.derives:
            warnings.warn(
                f"{name}: none of the model's bipolar pairs can be derived from "
                f"{', '.join(self.channels)}, so these are used as they are; check their names",
                stacklevel=3,
            )


def _ends(name: str, reference: str) -> tuple[str, str]:
    anode, _, cathode = channel_key(re.sub(r"#\d+$", "", name)).partition("-")
    return anode, cathode or reference


def _path(edges: list[tuple[str, str]], start: str, goal: str) -> list[float]:
    reached, queue = {start: [0.0] * len(edges)}, deque([start])
    while queue and goal not in reached:
        here = queue.popleft()
        for index, (anode, cathode) in enumerate(edges):
            other, sign = (cathode, 1.0) if anode == here else (anode, -1.0)
            if here in (anode, cathode) and other not in reached:
                reached[other] = [*reached[here][:index], sign, *reached[here][index + 1 :]]
                queue.append(other)
    return reached.get(goal, reached[start])
