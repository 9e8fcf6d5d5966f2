"""One montage from another, by the electrodes' positions."""

from collections.abc import Mapping, Sequence

import numpy as np
import torch
from torch import Tensor

from eegtorch.core import Stage, check_signal, full_precision
from eegtorch.core.channels import channel_key, check_names
from eegtorch.core.checks import check_size
from eegtorch.errors import InputError
from eegtorch.spatial._interpolation import spline_kernel, spline_weights
from eegtorch.spatial._positions import template_positions, template_sphere

Positions = Mapping[str, Sequence[float]]
_FEWEST_FOR_A_SPLINE = 3
_EARS = ("a1", "a2", "m1", "m2")


def _electrodes(name: str, positions: Positions) -> np.ndarray:
    """Return the places of a channel's electrode and of any that it is measured against."""
    if name in positions:
        return np.array([positions[name]], float)
    places = template_positions(channel_key(name).split("-")[:2])
    return places[np.isfinite(places).all(1).cumprod().astype(bool)]


def channel_places(channels: Sequence[str], positions: Positions) -> np.ndarray:
    """Return where each channel lies: a bipolar one between its ends, and an unknown one at NaN."""
    found = np.full((len(channels), 3), np.nan)
    for k, name in enumerate(channels):
        if len(ends := _electrodes(name, positions)):
            found[k] = ends[0] if channel_key(name).endswith(_EARS) else ends.mean(0)
    return found


def mapping_matrix(
    channels: Sequence[str], targets: Sequence[str], positions: Positions
) -> np.ndarray:
    """Return the ``(target, channel)`` weights that :class:`MapChannels` applies."""
    weights = _derived(channels, targets)
    if not len(absent := np.flatnonzero(~weights.any(1))):
        return weights
    if weights.size == 1:
        return weights + 1
    here, there = channel_places(channels, positions), channel_places(targets, positions)[absent]
    placed, names = np.flatnonzero(np.isfinite(here[:, 0])), np.array(targets)[absent].tolist()
    if not len(placed) or np.isnan(there).any():
        unknown = np.array(names)[np.isnan(there[:, 0])] if len(placed) else channels
        raise InputError(
            f"{', '.join(names)} cannot be interpolated, as the place of {', '.join(unknown)} is "
            "not known; use 10-05 names, or files that give the electrodes' positions"
        )
    if len(placed) < _FEWEST_FOR_A_SPLINE:
        nearest = np.linalg.norm(there[:, None] - here[placed], axis=-1).argmin(1)
        weights[absent, placed[nearest]] = 1
        return weights
    a, known = _differences(np.array(channels)[placed].tolist(), positions)
    b, wanted = _differences(names, positions)
    among, toward = a @ spline_kernel(known, known) @ a.T, b @ spline_kernel(wanted, known) @ a.T
    weights[np.ix_(absent, placed)] = spline_weights(among, toward, a.sum(1), b.sum(1))
    return weights


def _derived(channels: Sequence[str], targets: Sequence[str]) -> np.ndarray:
    """Return the weights of each target that is a sum of the channels, and zeros for the others."""
    keys = list(map(channel_key, [*channels, *targets]))
    ends = np.array([key.partition("-")[::2] for key in keys])  # "" is the common reference
    electrodes = np.unique(ends)
    a, b = np.split(
        1.0 * (ends[:, :1] == electrodes) - (ends[:, 1:] == electrodes), [len(channels)]
    )
    weights = (b @ np.linalg.pinv(a)).round(9)
    weights[np.abs(weights @ a - b).max(1) > 1e-6] = 0
    for row, key in enumerate(keys[len(channels) :]):
        if (own := keys.index(key)) < len(channels):
            weights[row] = np.arange(len(channels)) == own
    return weights


def _differences(names: Sequence[str], positions: Positions) -> tuple[np.ndarray, np.ndarray]:
    """Return the channels as signed sums of electrodes, and where those lie about the centre."""
    ends = [_electrodes(name, positions) for name in names]
    rows = np.repeat(np.arange(len(names)), [len(own) for own in ends])
    signs = np.where(np.diff(rows, prepend=-1), 1.0, -1.0)
    return np.eye(len(names))[:, rows] * signs, np.concatenate(ends) - template_sphere()[0]


class MapChannels(Stage):
    """Map any montage to another, by the positions of their electrodes.

    Either side may be bipolar, as in ``Fp1-F7``. A target that is one of the channels, or a sum of
    them, is exact. The others are read off a spherical spline through the channels (Perrin and
    colleagues, 1989); from fewer than three, each copies the nearest. A target far from every
    channel is little more than a guess.

    Args:
        targets: Names of the channels to make.
        channels: Names of the input's channels. One whose place is not known is only ever copied.
        positions: The ``(x, y, z)`` of electrodes by name, in metres in the head frame. The others
            take the places of the 10-05 template.

    Example:
        A potential that rises from left to right is 0 on the midline.

        >>> from eegtorch import spatial
        >>> channels = ["F3", "F4", "C3", "C4", "P3", "P4"]
        >>> x = spatial.electrode_positions(channels)[:, :1]
        >>> (100 * spatial.MapChannels(["Cz", "C4"], channels)(x)).round().abs().tolist()
        [[0.0], [7.0]]
    """

    _weights: Tensor

    def __init__(
        self, targets: Sequence[str], channels: Sequence[str], *, positions: Positions | None = None
    ) -> None:
        super().__init__()
        self._targets = check_names("targets", targets)
        weights = mapping_matrix(check_names("channels", channels), self._targets, positions or {})
        self.register_buffer("_weights", torch.tensor(weights.tolist()), persistent=False)

    def output_channels(self, channels: Sequence[str] | None) -> list[str]:
        """The names of the targets.

        Args:
            channels: Names of the input's channels.
        """
        return list(self._targets)

    @full_precision
    def forward(self, x: Tensor) -> Tensor:
        """Make the targets.

        Args:
            x: Signal, ``(..., channel, time)``.

        Returns:
            ``(..., target, time)``.
        """
        check_signal(x, axes=("channel", "time"))
        check_size(x, -2, self._weights.shape[1], "channels")
        return self._weights.to(x) @ x
