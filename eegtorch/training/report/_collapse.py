"""The report of a pretraining, which shows whether the features have collapsed."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from eegtorch import plots
from eegtorch.data import Trials
from eegtorch.plots.internal import feature_spectra, picture, render_page
from eegtorch.training.engine._workspace import Curve

_LEAST_RANK, _LEAST_VARYING = 0.05, 1e-3  # shares: of the greatest rank, and of the mean square


def _singular_values(features: np.ndarray) -> np.ndarray:
    return np.linalg.svd(features - features.mean(0), compute_uv=False)


def _spread(features: np.ndarray) -> dict[str, float]:
    """Return the effective rank (Roy and Vetterli, 2007), and the share of the size that varies."""
    values = _singular_values(features)
    shares = values[values > 0] / (values.sum() or 1)
    return {
        "effective_rank": float(np.exp(-shares @ np.log(shares))) if len(shares) else 0.0,
        "varying_share": float(np.sum(values**2) / (np.sum(features**2) or 1)),
    }


def collapse_metrics(features: Mapping[str, np.ndarray]) -> dict[str, Any]:
    """Judge the last of some sets of ``(window, feature)``. The first is the untrained one."""
    first, last = (list(features.values())[k] for k in (0, -1))
    spread, least = _spread(last), max(1.5, _LEAST_RANK * min(last.shape))
    collapsed = spread["effective_rank"] < least or spread["varying_share"] < _LEAST_VARYING
    return {
        "n_features": last.shape[1],
        **spread,
        "collapsed": collapsed,
        "untrained": _spread(first),
    }


def collapse_verdict(metrics: Mapping[str, Any]) -> str:
    """Say in a sentence whether they have collapsed."""
    figures = (
        f"their effective rank is {metrics['effective_rank']:.1f} of {metrics['n_features']} "
        f"({metrics['untrained']['effective_rank']:.1f} untrained), and "
        f"{metrics['varying_share']:.1%} of their mean square varies between windows"
    )
    if metrics["collapsed"]:
        return f"The features have collapsed: {figures}. Lower trainer.lr, or change the objective."
    return f"The features have not collapsed: {figures}."


def render_pretraining(
    metrics: dict[str, Any],
    features: Mapping[str, np.ndarray],
    judged: Trials,
    curve: Curve,
    loss: str,
    config: str,
) -> str:
    """Render the page. ``features`` are those of the ``judged`` windows."""
    groups = {"person": judged.subject.tolist()}
    groups |= {} if judged.corpus is None else {"data set": judged.corpus.tolist()}
    spectra = {name: _singular_values(own) for name, own in features.items()}
    pictures = [
        picture(feature_spectra(spectra), "A collapse shows as a steep fall after a few axes."),
        picture(plots.embeddings([*features.values()][-1], groups), "A dot for each window."),
    ]
    if curve:
        pictures.append(picture(plots.learning_curves([curve], loss="loss"), f"The {loss}."))
    verdict = collapse_verdict(metrics)
    return render_page(
        "pretraining.html.jinja", metrics=metrics, verdict=verdict, pictures=pictures, config=config
    )
