"""Seizures found against false alarms."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from eegtorch.plots._canvas import canvas, literal

_MOST_NAMED = 10  # the colours of a cycle


def alarm_curves(
    curves: Mapping[str, Mapping[str, np.ndarray]], points: Mapping[str, Mapping[str, Any]]
) -> Figure:
    """A line for each name as the threshold falls, and a cross of intervals at its chosen point.

    One with no seizure has only a rate, which is drawn below the axis of the others.
    """
    figure, axes = canvas(6.4, 4.2)
    is_crowded = len(curves) > _MOST_NAMED
    for k, (name, curve) in enumerate(curves.items()):
        point = points[name]
        style: dict[str, Any] = {"color": f"C{k % _MOST_NAMED}"}
        if (rate := point["alarms_per_hour"]) is None:
            continue
        if (found := point["sensitivity"]) is not None:
            rates = np.maximum.accumulate(curve["alarms_per_hour"][::-1])
            axes.step(rates, curve["sensitivity"][::-1], where="post", linewidth=1, **style)
            if "sensitivity_interval" in curve:
                low, high = curve["sensitivity_interval"][::-1].T
                axes.fill_between(rates, low, high, step="post", alpha=0.1, linewidth=0, **style)
        height = -0.05 if found is None else found
        faint: dict[str, Any] = {**style, "alpha": 0.25 if is_crowded else 0.8, "linewidth": 1}
        axes.plot(point["alarms_per_hour_interval"], [height] * 2, **faint)
        axes.plot([rate] * 2, point["sensitivity_interval"] or [height] * 2, **faint)
        label = literal(name) + " (no seizures)" * (found is None)
        axes.plot(rate, height, "o", markersize=4, label=label, **style)
    axes.set_xscale("symlog", linthresh=1)
    ticks = [0, 0.3, 1, 3, 10, 30, 100]
    axes.set_xticks(ticks, map("{:g}".format, ticks))
    axes.set(
        xlim=(-0.05, 150), ylim=(-0.1, 1.02), xlabel="false alarms an hour", ylabel="seizures found"
    )
    if not is_crowded and axes.get_legend_handles_labels()[0]:
        axes.legend(fontsize=8, frameon=False, loc="lower right")
    return figure


def found_against_false(
    per_day: np.ndarray, found: np.ndarray, chosen: int, threshold: float, what: str
) -> Figure:
    """One line as the threshold moves, with a dot at its entry ``chosen``."""
    figure, axes = canvas(6.4, 4.2)
    axes.plot(per_day, found, linewidth=1.2)
    axes.plot(per_day[chosen], found[chosen], "o", label=f"threshold {threshold:.3g}")
    axes.set_xscale("symlog", linthresh=1)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set(
        xlim=(-0.05, max(10, 1.2 * np.nanmax(per_day, initial=0))),
        ylim=(-0.02, 1.02),
        xlabel="false alarms a day",
        ylabel=f"{what} found",
    )
    axes.legend(frameon=False, loc="lower right")
    return figure
