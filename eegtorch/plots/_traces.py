"""Signals over time."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from eegtorch.errors import InputError
from eegtorch.plots._canvas import as_array, canvas, literal


def traces(
    x: ArrayLike,
    sfreq: float,
    channels: Sequence[str],
    *,
    before: ArrayLike | None = None,
    start: float = 0.0,
) -> Figure:
    """Channels one above another, on one scale.

    Args:
        x: Volts, ``(channel, time)``.
        sfreq: Sampling rate in hertz.
        channels: Names.
        before: The same signal before cleaning, drawn behind in red.
        start: Time of the first sample, in seconds.
    """
    layers = [as_array(layer) for layer in (before, x) if layer is not None]
    if any(
        layer.ndim != 2 or layer.shape != (len(channels), layers[-1].shape[-1]) for layer in layers
    ):
        raise InputError(
            f"the signals have shapes {[layer.shape for layer in layers]}; give "
            f"({len(channels)} channels, time), alike for both"
        )
    level = np.ma.median(np.ma.masked_invalid(layers[-1]), axis=1, keepdims=True).filled(0)
    spacing = (
        1.2 * float(np.quantile(np.nan_to_num(np.abs(layers[0] - level), posinf=0), 0.999)) or 1.0
    )
    rows, times = -np.arange(len(channels)), start + np.arange(layers[0].shape[1]) / sfreq
    figure, axes = canvas(8.4, min(0.42 * len(channels) + 1.2, 8.0))
    colours = ["C3", "black"][-len(layers) :]
    lines = [
        axes.plot(times, (layer - level).T / spacing + rows, color=colour, linewidth=0.6)[0]
        for layer, colour in zip(layers, colours, strict=True)
    ]
    if before is not None:
        figure.legend(lines, ["before", "after"], loc="outside upper right", ncols=2, frameon=False)
    axes.set_yticks(rows, [literal(name) for name in channels])
    axes.set(xlabel=f"time (s); channels are {1e6 * spacing:.3g} µV apart")
    axes.margins(x=0)
    return figure
