"""Time-frequency maps."""

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from eegtorch.errors import InputError
from eegtorch.plots._canvas import as_array, canvas, literal

_RANGE = 40.0  # decibels shown below the peak


def time_frequency_map(
    freqs: ArrayLike,
    times: ArrayLike,
    values: ArrayLike,
    *,
    decibels: bool = False,
    cone: ArrayLike | None = None,
    title: str = "",
) -> Figure:
    """Draw one ``(frequency, time)`` map. The arguments unpack from a ``TimeFrequency``.

    Args:
        freqs: Hertz.
        times: Seconds.
        values: Complex values are drawn as power. Signed ones get a scale centred on 0.
        decibels: Draw decibels below the peak.
        cone: True where the map is to be veiled, as from ``Morlet.cone_of_influence``.
        title: Of the plot.
    """
    freqs, times, values = as_array(freqs), as_array(times), as_array(values)
    if values.shape != (len(freqs), len(times)):
        raise InputError(
            f"values has shape {values.shape}, but one map of {len(freqs)} freqs by {len(times)} "
            "times is needed; pick a trial and a channel"
        )
    values = np.abs(values) ** 2 if np.iscomplexobj(values) else values
    peak = float(np.nan_to_num(np.abs(values)).max()) or 1.0
    if decibels:
        values = 10 * np.log10((values / peak).clip(min=10 ** (-_RANGE / 10)))
        colours, low, high = "viridis", -_RANGE, 0.0
    else:
        colours, low, high = ("RdBu_r", -peak, peak) if values.min() < 0 else ("viridis", 0, peak)
    figure, axes = canvas(6.4, 3.2)
    mesh = axes.pcolormesh(times, freqs, values, cmap=colours, vmin=low, vmax=high, rasterized=True)
    if cone is not None:
        veil = np.ma.masked_equal(as_array(cone).astype(float), 0)
        axes.pcolormesh(times, freqs, veil, cmap="gray", vmin=0, vmax=1, alpha=0.5, rasterized=True)
    figure.colorbar(mesh, label="power (dB)" if decibels else "power")
    axes.set(xlabel="time (s)", ylabel="frequency (Hz)", title=literal(title))
    return figure
