"""A detector's output along a recording."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from eegtorch.errors import InputError
from eegtorch.plots._canvas import as_array, canvas, literal

_UNITS = (("h", 3600), ("min", 60), ("s", 1))


def probability_timeline(
    probability: ArrayLike,
    onset: ArrayLike,
    window: float,
    *,
    events: Sequence[tuple[float, float]] = (),
    reference: Sequence[tuple[float, float]] | None = None,
    threshold: float | None = None,
    title: str = "",
    channels: Mapping[str, Sequence[tuple[float, float]]] | None = None,
) -> Figure:
    """Each window's probability at its middle, under bars for the detected and the true events.

    Args:
        probability: One for each window. NaN leaves a gap.
        onset: The windows' starts in seconds.
        window: Their length in seconds.
        events: The detections' ``(start, end)`` in seconds.
        reference: The true events, if they are known.
        threshold: Drawn as a dotted line.
        title: Such as the recording's name.
        channels: The events that each channel drove, which get a row for it below.
    """
    values, starts = as_array(probability), as_array(onset)
    if values.ndim != 1 or values.shape != starts.shape or not len(values):
        raise InputError(
            f"probability has shape {values.shape} and onset {starts.shape}; give one of each for "
            "every window"
        )
    length = starts[-1] + window
    unit, seconds = next((u for u in _UNITS if length >= 3 * u[1]), _UNITS[-1])
    figure, axes = canvas(10, inches := 2.8 + 0.17 * len(channels or {}))
    figure.set_layout_engine(None)  # which would take most of the time of a short file's scan
    figure.subplots_adjust(0.11, 0.5 / inches, 0.98, 1 - 0.3 / inches)
    axes.plot(
        (starts + window / 2) / seconds, values, linewidth=0.8, marker="." * (len(values) < 100)
    )
    if threshold is not None:
        axes.axhline(threshold, linestyle=":", color="gray", linewidth=1)
    rows = [
        ("detected", events, "C3"),
        *([] if reference is None else [("reference", reference, "k")]),
    ]
    heights = 1.12 + 0.12 * np.arange(len(rows))
    top, below = heights[-1] + 0.07, -0.15 - 0.11 * np.arange(len(channels or {}))
    rows += [(literal(name), spans, "C1") for name, spans in (channels or {}).items()]
    heights = np.r_[heights, below]
    for height, (_, spans, colour) in zip(heights, rows, strict=True):
        bars = [(start / seconds, (end - start) / seconds) for start, end in spans]
        # Edges keep short ones visible.
        axes.broken_barh(bars, (height - 0.04, 0.08), color=colour, linewidth=1)
    axes.set_yticks([0, 0.5, 1, *heights], ["0", "0.5", "1", *(name for name, *_ in rows)])
    axes.set(
        xlim=(0, length / seconds),
        ylim=(below.min(initial=0.04) - 0.07, top),
        xlabel=f"time ({unit})",
        ylabel="probability",
    )
    axes.set_title(literal(title), fontsize=10, y=1)
    return figure
