"""Plots of a classifier's performance."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from eegtorch.plots._canvas import as_array, canvas, literal


def confusion_matrix(y: ArrayLike, predicted: ArrayLike, classes: Sequence[str]) -> Figure:
    """Counts of true against predicted class numbers, shaded by their share of the true class.

    Args:
        y: The true class numbers, from 0, ``(trial,)``.
        predicted: The predicted class numbers, ``(trial,)``.
        classes: The name of each class, in the order of their numbers.
    """
    from sklearn import metrics  # a second to import, which the other plots need not wait for

    ticks, names = range(len(classes)), [literal(name) for name in classes]
    counts = metrics.confusion_matrix(as_array(y), as_array(predicted), labels=ticks)
    shares = counts / counts.sum(1, keepdims=True).clip(min=1)
    side = max(3.3, 0.55 * len(classes))
    figure, axes = canvas(side + 0.3, side)
    axes.imshow(shares, cmap="Blues", vmin=0, vmax=1)
    for (row, column), count in np.ndenumerate(counts):
        colour = "white" if shares[row, column] > 0.6 else "black"
        axes.text(column, row, str(count), ha="center", va="center", color=colour)
    axes.set_xticks(ticks, names, rotation=45 if len(classes) > 3 else 0)
    axes.set_yticks(ticks, names)
    axes.set(xlabel="predicted", ylabel="true", title="Confusion matrix")
    return figure


def roc_curves(y: ArrayLike, probabilities: ArrayLike, classes: Sequence[str]) -> Figure:
    """The ROC curve of each class against the rest, with its area in the legend.

    Two classes give one curve, that of the second. A class with no trials, or with all, has none.

    Args:
        y: The true class numbers, from 0, ``(trial,)``.
        probabilities: ``(trial, class)``.
        classes: The name of each class, in the order of their numbers.
    """
    from sklearn import metrics

    y, probabilities = as_array(y), as_array(probabilities)
    figure, axes = canvas()
    axes.plot([0, 1], [0, 1], ":", color="gray")
    curves, labels = [], []
    for k in range(len(classes)) if len(classes) > 2 else [1]:
        if 0 < (y == k).sum() < len(y):
            false, true, _ = metrics.roc_curve(y == k, probabilities[:, k])
            curves += axes.plot(false, true)
            labels.append(f"{literal(classes[k])}: {metrics.auc(false, true):.3f}")
    axes.legend(curves, labels, loc="lower right", frameon=False)
    axes.set(xlabel="false positive rate", ylabel="true positive rate", title="ROC")
    return figure


def learning_curves(
    curves: Sequence[Sequence[Mapping[str, float]]], *, loss: str = "cross-entropy"
) -> Figure:
    """Training and validation loss by epoch, with a dot at each lowest validation loss.

    Args:
        curves: One for each fit, such as each fold. A curve is a list of rows, and a row maps
            ``"epoch"``, ``"train_loss"`` and perhaps ``"val_loss"`` to numbers.
        loss: The name of the loss, which labels the vertical axis.
    """
    figure, axes = canvas(4.4)
    legend = {}
    for curve in curves:
        for key, name, colour in (
            ("train_loss", "training", "C0"),
            ("val_loss", "validation", "C1"),
        ):
            points = np.array([(row["epoch"], row[key]) for row in curve if key in row])
            if len(points):
                axes.plot(*points.T, color=colour, alpha=0.6, linewidth=1)
                legend[name] = Line2D([], [], color=colour)
            if len(points) and key == "val_loss":
                axes.plot(*points[points[:, 1].argmin()], "o", color=colour, markersize=3)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    figure.legend(legend.values(), legend, loc="outside lower center", ncols=2, frameon=False)
    axes.set(xlabel="epoch", ylabel=loss, title="Learning curves", ylim=(0, None))
    return figure


def predicted_against_true(y: ArrayLike, predicted: ArrayLike, name: str) -> Figure:
    """A regression's points, and the line on which they would lie without error."""
    figure, axes = canvas()
    y, predicted = as_array(y), as_array(predicted)
    axes.plot(y, predicted, ".", alpha=min(1.0, 15 / len(y) ** 0.5), markersize=4)
    axes.axline((y.mean(), y.mean()), slope=1, linestyle=":", color="gray")
    axes.set(xlabel="true", ylabel="predicted", title=literal(name))
    return figure


def predicted_over_time(
    times: ArrayLike, y: ArrayLike, predicted: ArrayLike, names: Sequence[str]
) -> Figure:
    """Two ``(time, quantity)``, with a row for each quantity."""
    figure = Figure(figsize=(12.4, 0.6 + 1.4 * len(names)), layout="constrained")
    rows = figure.subplots(len(names), sharex=True, squeeze=False)[:, 0]
    for k, axes in enumerate(rows):
        axes.plot(times, as_array(y)[:, k], "C2", linewidth=1, label="true")
        axes.plot(times, as_array(predicted)[:, k], "C3", linewidth=1, label="predicted")
        axes.set_ylabel(literal(names[k]))
        axes.spines[["top", "right"]].set_visible(False)
    rows[0].legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    rows[-1].set_xlabel("time (s)")
    return figure


def calibration_curve(counts: Sequence[int], scores: ArrayLike, name: str) -> Figure:
    """``(count, person)`` scores against the number of labelled trials, and their mean."""
    figure, axes = canvas(4.4)
    scores = np.asarray(scores, float)
    scores = scores[:, ~np.isnan(scores).any(0)]
    if scores.size:
        axes.plot(counts, scores, color="gray", linewidth=0.8, alpha=0.6)
        axes.plot(counts, scores.mean(1), "o-", color="C0")
    axes.set(xlabel="labelled trials of the new person", ylabel=name, title="Calibration")
    return figure
