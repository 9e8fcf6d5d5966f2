"""The signatures of a space-time-frequency decomposition."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from eegtorch.errors import InputError
from eegtorch.plots._canvas import as_array, literal
from eegtorch.plots._scalp import can_map, draw_map


def factor_signatures(
    factors: Sequence[ArrayLike],
    channels: Sequence[str],
    freqs: ArrayLike,
    times: ArrayLike,
    titles: Sequence[str] | None = None,
) -> Figure:
    """A row for each component: its scalp map (or bars, without positions), spectrum and course.

    Args:
        factors: The channel, frequency and time factors of one fit, each ``(size, rank)``.
        channels: Names.
        freqs: Hertz.
        times: Seconds.
        titles: One for each component.
    """
    arrays, freqs, times = (
        [as_array(factor) for factor in factors],
        as_array(freqs),
        as_array(times),
    )
    sizes = [(len(channels),), (len(freqs),), (len(times),)]
    if [factor.shape[:-1] for factor in arrays] != sizes:
        raise InputError(
            f"factors have shapes {[factor.shape for factor in arrays]}, but one decomposition of "
            f"{len(channels)} channels by {len(freqs)} freqs by {len(times)} times is needed; "
            "pick one, as in result[0].factors"
        )
    rank = arrays[0].shape[-1]
    figure = Figure(figsize=(8.4, 1.75 * rank + 0.4), layout="constrained")
    grid = figure.subplots(rank, 3, squeeze=False, width_ratios=[1, 1.2, 2.2])
    for r, (where, spectrum, course) in enumerate(grid):
        space = arrays[0][:, r]
        if can_map(channels):
            draw_map(where, space, channels, float(np.abs(space).max()))
        else:
            where.bar(range(len(space)), space, tick_label=[literal(name) for name in channels])
            where.tick_params("x", labelrotation=90, labelsize=6)
        where.set_title(literal(titles[r]) if titles else f"component {r + 1}", fontsize=10)
        for axes, axis, factor in ((spectrum, freqs, arrays[1]), (course, times, arrays[2])):
            axes.plot(axis, factor[:, r], color=f"C{r}")
            axes.spines[["top", "right"]].set_visible(False)
    grid[-1, 1].set_xlabel("frequency (Hz)")
    grid[-1, 2].set_xlabel("time (s)")
    return figure
