"""Scalp maps, drawn by MNE."""

import functools
import math
from collections.abc import Sequence

import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from numpy.typing import ArrayLike

from eegtorch.errors import InputError
from eegtorch.plots._canvas import as_array, canvas, literal
from eegtorch.spatial import electrode_positions

# Centre and radius in metres: Cz falls in the middle, and the Fpz-T7-Oz ring near the rim.
_SPHERE = (0.0, 0.016, 0.035, 0.1)
# A map fills the head only if each of these has an electrode within reach, in metres.
_LANDMARKS, _REACH = ("Fpz", "Oz", "T7", "T8", "Cz"), 0.08
_MOST_PAIRS = 30
_CELL, _TITLE = 1.65, 0.2  # inches, of a map and of the line above it


def can_map(channels: Sequence[str]) -> bool:
    """Whether at least half of these channels, and at least four, are 10-05 electrodes.

    ``plots.scalp_maps`` needs that.

    Args:
        channels: Names. Two names of one place, such as T3 and T7, count once.
    """
    return len(channels) > 0 and len(_placed(channels)[0]) >= max(4, len(channels) / 2)


def scalp_maps(
    values: ArrayLike,
    channels: Sequence[str],
    titles: Sequence[str] | None = None,
    *,
    unit: str = "",
    n_columns: int = 4,
) -> Figure:
    """Scalp maps, nose up, on one colour scale centred on 0.

    Channels without a 10-05 name are left out. A montage that covers only part of the head is drawn
    only there.

    Args:
        values: ``(map, channel)``, or ``(channel,)`` for one map.
        channels: Names, which must satisfy ``plots.can_map``.
        titles: One for each map.
        unit: The label of the colour scale.
        n_columns: The most maps in a row.
    """
    maps = np.atleast_2d(as_array(values))
    if maps.ndim != 2 or maps.shape[1] != len(channels):
        raise InputError(f"values has shape {maps.shape}; give (map, {len(channels)} channels)")
    n_columns = min(n_columns, len(maps))
    n_rows = math.ceil(len(maps) / n_columns)
    # Placed by hand, in inches: a layout engine would take longer than the drawing.
    width, height = _CELL * n_columns + 1.0, (_CELL + _TITLE) * n_rows + 0.1
    figure = Figure(figsize=(width, height))
    limit = float(np.abs(maps[:, _placed(channels)[0]]).max(initial=0))

    def place(left: float, bottom: float, wide: float, tall: float) -> Axes:
        return figure.add_axes((left / width, bottom / height, wide / width, tall / height))

    for index, one in enumerate(maps):
        row, column = divmod(index, n_columns)
        axes = place(
            _CELL * column + 0.05, height - (_CELL + _TITLE) * (row + 1), _CELL - 0.08, _CELL - 0.08
        )
        image = draw_map(axes, one, channels, limit)
        axes.set_title(literal(titles[index]) if titles else "", fontsize=9, y=1)
        axes.set_axis_off()
    tall = 0.8 * height / n_rows**0.5
    figure.colorbar(image, cax=place(width - 0.92, (height - tall) / 2, 0.1, tall), label=unit)
    return figure


def connection_graph(matrix: ArrayLike, channels: Sequence[str], *, unit: str = "") -> Figure:
    """The strongest pairs of a signed ``(channel, channel)`` matrix, on a head seen from above."""
    rows, positions = _placed(channels)
    x, y, z = (positions - _SPHERE[:3]).T
    points = np.c_[x, y] * (np.arctan2(np.hypot(x, y), z) / np.hypot(x, y).clip(min=1e-9))[:, None]
    pairs = np.transpose(np.triu_indices(len(rows), 1))
    values = as_array(matrix)[tuple(rows[pairs].T)]
    best, limit = np.abs(values).argsort()[-_MOST_PAIRS:], np.abs(values).max() or 1
    figure, axes = canvas(4.4, 3.6)
    lines = LineCollection(list(points[pairs[best]]), cmap="RdBu_r", clim=(-limit, limit))
    lines.set_array(values[best])
    axes.add_collection(lines)
    around = np.linspace(0, 2 * np.pi, 100)
    axes.plot(
        1.75 * np.cos(around),
        1.75 * np.sin(around),
        [-0.15, 0, 0.15],
        [1.74, 1.95, 1.74],
        color="0.4",
        linewidth=1,
    )
    axes.plot(*points.T, ".", color="0.3", markersize=3)
    for k in np.unique(pairs[best]):
        axes.annotate(
            literal(channels[rows[k]]),
            points[k],
            (0, 3),
            textcoords="offset points",
            ha="center",
            fontsize=6,
        )
    axes.set_aspect("equal")
    axes.set_axis_off()
    figure.colorbar(lines, ax=axes, label=unit, shrink=0.7)
    return figure


def draw_map(axes: Axes, values: np.ndarray, channels: Sequence[str], limit: float) -> AxesImage:
    """One map, on a colour scale from ``-limit`` to ``limit``."""
    rows, info, extrapolate = _montage(tuple(channels))
    style = {"cmap": "RdBu_r", "vlim": (-limit or -1, limit or 1), "contours": 0, "sphere": _SPHERE}
    return mne.viz.plot_topomap(
        values[rows], info, axes=axes, show=False, extrapolate=extrapolate, **style
    )[0]


@functools.lru_cache(maxsize=4)
def _montage(channels: tuple[str, ...]) -> tuple[np.ndarray, mne.Info, str]:
    """The rows that can be drawn, their places, and how far from them a map may reach."""
    if not can_map(channels):
        raise InputError(
            f"too few of {', '.join(channels)} have a known position; a map needs most channels, "
            "and at least 4, to have 10-05 names"
        )
    rows, positions = _placed(channels)
    placed = dict(zip(map(str, rows), positions, strict=True))
    info = mne.create_info(list(placed), 1.0, "eeg")
    info.set_montage(mne.channels.make_dig_montage(placed, coord_frame="head"), verbose="error")
    gaps = np.linalg.norm(electrode_positions(_LANDMARKS).numpy()[:, None] - positions, axis=-1)
    return rows, info, "head" if gaps.min(1).max() < _REACH else "local"


def _placed(channels: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """The rows that have a position, each place once, and those positions."""
    positions = electrode_positions(channels).numpy()
    known = np.flatnonzero(np.isfinite(positions[:, 0]))
    rows = known[np.sort(np.unique(positions[known], axis=0, return_index=True)[1])]
    return rows, positions[rows]
