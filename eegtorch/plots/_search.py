"""Plots of a hyperparameter search."""

from collections.abc import Mapping, Sequence
from typing import Any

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


def score_by_value(
    points: Sequence[tuple[Any, Any]], key: str, metric: str, log: bool | None
) -> Figure:
    """Each trial's score against one of its settings. ``log`` is None for a choice."""
    figure, axes = canvas(3.4, 2.6)
    values, scores = zip(*points, strict=True)
    axes.plot(
        [literal(str(one)) for one in values] if log is None else values,
        scores,
        "o",
        markersize=3,
        alpha=0.7,
    )
    axes.set(ylabel=metric, **{"xscale": "log"} if log else {})
    axes.set_xlabel(literal(".".join(key.split(".")[-2:])))
    return figure


def score_bars(rows: Sequence[Mapping[str, Any]]) -> Figure:
    """A benchmark's means, with a dot for each person, in a panel for each experiment."""
    names = list(dict.fromkeys(row["experiment"] for row in rows))
    models = list(dict.fromkeys(row["model"] for row in rows))
    figure = Figure(figsize=(6.4, len(names) * (0.8 + 0.25 * len(models))), layout="constrained")
    for axes, name in zip(figure.subplots(len(names), squeeze=False)[:, 0], names, strict=True):
        for row in (row for row in rows if row["experiment"] == name):
            place, each = models.index(row["model"]), list(row["people"].values())
            axes.plot(each, [place] * len(each), "o", color=f"C{place}", alpha=0.35, markersize=4)
            axes.plot(row["mean"], place, "|", color=f"C{place}", markersize=14, markeredgewidth=3)
            axes.set_title(literal(f"{name}: {row['metric']}"), loc="left", fontsize=10)
        axes.set_yticks(range(len(models)), list(map(literal, models)))
        axes.set_ylim(len(models) - 0.5, -0.5)
        axes.spines[["top", "right"]].set_visible(False)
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
