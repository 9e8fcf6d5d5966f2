"""Plots of a hyperparameter search."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from eegtorch.plots._canvas import canvas, literal


def search_history(trials: Sequence[tuple[int, str, float | None]], metric: str) -> Figure:
    """The value of each ``(number, state, value)``, and the best complete one so far."""
    figure, axes = canvas(5.2)
    for state, style in (("PRUNED", "C1x"), ("FAIL", "C3+")):
        if ended := [number for number, its, _ in trials if its == state]:
            axes.plot(
                ended,
                [0.03] * len(ended),
                style,
                transform=axes.get_xaxis_transform(),
                label=state.lower(),
            )
    numbers, values = np.array([(n, v) for n, s, v in trials if s == "COMPLETE"], float).T
    axes.plot(numbers, values, "C0o", markersize=4, label="complete")
    axes.margins(y=0.15)
    best = np.maximum.accumulate(values)
    axes.step(
        [*numbers, trials[-1][0]],
        [*best, best[-1]],
        where="post",
        color="C0",
        linewidth=1,
        label="best",
    )
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(xlabel="trial", ylabel=metric, title="History")
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    return figure


def parameter_importance(shares: Mapping[str, float]) -> Figure:
    """Bars, the largest on top."""
    names = sorted(shares, key=shares.__getitem__)
    figure, axes = canvas(6.2, max(3.3, 0.3 * len(names)))
    axes.barh(
        [literal(name.removeprefix("model.stages.")) for name in names],
        [shares[name] for name in names],
    )
    axes.tick_params(axis="y", labelsize=8)
    axes.set(xlabel="share of the variance", title="Parameter importance")
    return figure
