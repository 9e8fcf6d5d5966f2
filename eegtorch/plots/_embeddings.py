"""Learnt features: where windows lie among them, and how many directions they use."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from eegtorch.errors import InputError
from eegtorch.plots._canvas import as_array, canvas, literal

_MOST_POINTS, _MOST_NAMED = 5000, 20


def embeddings(features: ArrayLike, groups: Mapping[str, Sequence[str]]) -> Figure:
    """Windows on the first two principal axes of their standardised features.

    Args:
        features: ``(window, feature)``. Rows with NaN are left out, and at most 5,000 are drawn.
        groups: A panel's title, such as ``"class"`` or ``"person"``, with each window's name there,
            by which it is coloured.
    """
    x = as_array(features).astype(float)
    if x.ndim != 2 or not groups or any(len(names) != len(x) for names in groups.values()):
        raise InputError(
            f"features has shape {x.shape}; give (window, feature), and in each of the groups a "
            "name for every window"
        )
    if not len(rows := np.flatnonzero(np.isfinite(x).all(1))):
        raise InputError("every window's features hold NaN; give some that do not")
    rows = np.random.default_rng(0).permutation(rows)[:_MOST_POINTS]  # no group lies on top
    z = x[rows] - x[rows].mean(0)
    z /= np.where(z.std(0) > 0, z.std(0), 1)
    left, values, _ = np.linalg.svd(z, full_matrices=False)
    points = np.pad(left * values, ((0, 0), (0, 1)))
    shares = np.r_[values**2 / (np.sum(values**2) or 1), 0]
    figure = Figure(figsize=(5.2 * len(groups), 4), layout="constrained")
    panels = figure.subplots(1, len(groups), squeeze=False)[0]
    for axes, (title, own) in zip(panels, groups.items(), strict=True):
        names, codes = np.unique(np.asarray(own, str)[rows], return_inverse=True)
        palette = colormaps["tab10" if len(names) <= 10 else "tab20"]
        axes.scatter(*points[:, :2].T, 7, palette(codes % palette.N), alpha=0.7, linewidths=0)
        if len(names) <= _MOST_NAMED:
            keys = [axes.scatter([], [], 20, color=palette(k)) for k in range(len(names))]
            labels = list(map(literal, names))
            axes.legend(
                keys, labels, loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=8
            )
        axes.set(title=f"By {literal(title)}", xticks=[], yticks=[])
        axes.set(xlabel=f"axis 1 ({shares[0]:.0%})", ylabel=f"axis 2 ({shares[1]:.0%})")
    return figure


def feature_spectra(spectra: Mapping[str, np.ndarray]) -> Figure:
    """The singular values of some sets of features, each relative to its largest."""
    figure, axes = canvas(4.4)
    for name, values in spectra.items():
        shares = (values / (values[0] or 1)).clip(min=1e-8)
        axes.semilogy(np.arange(1, len(values) + 1), shares, label=name)
    axes.legend(frameon=False)
    axes.set(xlabel="principal axis", ylabel="relative deviation", title="Spread of the features")
    return figure
