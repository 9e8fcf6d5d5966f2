"""``report.html``: one page, with every picture embedded."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from eegtorch import plots
from eegtorch.data import Trials
from eegtorch.evoked import anova
from eegtorch.filters import gaussian
from eegtorch.plots.internal import calibration_curve, picture, render_page
from eegtorch.training.engine._options import TrainerOptions
from eegtorch.training.engine._parameters import outputs
from eegtorch.training.engine._sampling import sample
from eegtorch.training.engine._workspace import Curve, Fit
from eegtorch.training.report._interpretation import csp_patterns, filter_stages, power_patterns
from eegtorch.training.report._learnt import has_moved, head_table, own_figures
from eegtorch.training.report._relevance import relevance_of
from eegtorch.training.report._tables import (
    certainty,
    paradigm_tables,
    person_table,
    score_table,
    was_tuned,
)
from eegtorch.training.tasks._task import Section

_FOR_RELEVANCE = 64  # trials


def describe_model(
    name: str, fitted: Fit, trials: Trials, options: TrainerOptions, relevance: bool, averages: bool
) -> dict[str, Any]:
    """The report's section on one saved model, as plain data."""
    pictures, edges = [], []
    pairs = zip(filter_stages(fitted.untuned), filter_stages(fitted.tuned), strict=True)
    for (stage, before), (_, after) in pairs:
        if not fitted.epochs or not has_moved(before, after):
            pictures.append(picture(plots.filter_responses(after), f"Stage {stage}: gain."))
            continue
        caption = f"Stage {stage}: gain before (dashed) and after tuning."
        pictures.append(picture(plots.filter_responses(after, before=before), caption))
        if hasattr(after, "cutoffs"):
            bands = zip(*(f.cutoffs.reshape(-1, 2).tolist() for f in (before, after)), strict=True)
            edges += [[stage, *("{:.2f} to {:.2f}".format(*band) for band in b)] for b in bands]

    has_frames = trials.windowing.frame is not None
    if relevance and not has_frames:
        few = sample(trials, _FOR_RELEVANCE, 0)
        caption = (
            "Relevance: how strongly the model's evidence answers to the gain of each part of a "
            "training trial. A channel that only cancels noise counts too."
        )
        figure = plots.relevance(relevance_of(fitted.tuned, few), trials.channels)
        pictures.append(picture(figure, caption))
    if averages:
        pictures.append(_averages(trials))
    elif plots.can_map(trials.channels) and not has_frames:
        evidence = outputs(fitted.tuned.pipeline, trials, options)
        values, titles, columns = power_patterns(fitted.tuned, trials, evidence)
        caption = (
            "Correlation of each channel's log power (average reference) with the model's evidence "
            "for a class, over the training trials. Blue: power falls as the evidence rises."
        )
        figure = plots.scalp_maps(
            values, trials.channels, titles, unit="correlation", n_columns=columns
        )
        pictures.append(picture(figure, caption))
    for stage, channels, values, titles, columns in csp_patterns(fitted.tuned):
        if plots.can_map(channels):
            caption = f"Stage {stage}: the leading CSP patterns, each scaled to its peak."
            pictures.append(
                picture(plots.scalp_maps(values, channels, titles, n_columns=columns), caption)
            )
    prior = fitted.learnt and {k: v for k, v in fitted.learnt._asdict().items() if k != "stages"}
    for own in prior["settings"].values() if prior and prior["accepted"] else ():
        if len(own.get("weights", ())) == len(trials.channels) and plots.can_map(trials.channels):
            figure = plots.scalp_maps(np.log([own["weights"]]), trials.channels, unit="log weight")
            pictures.append(picture(figure, "The channels' learnt weights."))
    return {
        "prior": prior,
        "name": name,
        "epochs": fitted.epochs,
        "pictures": pictures + [picture(*pair) for pair in own_figures(fitted.tuned, trials)],
        "heads": head_table(fitted.untuned, fitted.tuned),
        "edges": edges,
        "mapped": plots.can_map(trials.channels),
    }


def _averages(trials: Trials) -> dict[str, Any]:
    x = gaussian(trials.read(), min(15.0, trials.sfreq / 8), trials.sfreq)
    x = x - x.mean(-1, keepdim=True)
    best = int(anova(x, trials.y).statistic.amax(-1).argmax())
    times = trials.windowing.offset + np.arange(x.shape[-1]) / trials.sfreq
    courses = {name: x[trials.y == k, best] for k, name in enumerate(trials.classes)}
    caption = "Each class's smoothed average and its standard error, where the classes differ most."
    return picture(plots.event_courses(times, courses, title=trials.channels[best]), caption)


def learning_section(curves: Sequence[Curve], loss: str) -> list[Section]:
    """Draw the folds' learning curves, if any was tuned."""
    if not (curves := [curve for curve in curves if curve]):
        return []
    caption = "A line for each fold. Epoch 0 is the closed-form fit; a dot marks the best epoch."
    return [Section("Tuning", figures=[(plots.learning_curves(curves, loss=loss), caption)])]


def render_report(
    metrics: dict[str, Any],
    trials: Trials,
    sections: Sequence[Section],
    saved: Sequence[dict[str, Any]],
    config: str,
) -> str:
    """Render the page. ``saved`` holds :func:`describe_model` of each saved model."""
    sections = [*sections, *paradigm_tables(metrics)]
    if curve := metrics.get("calibration"):
        main, title = next(iter(metrics["score_titles"].items()))
        each = [[person[main] for person in point["people"].values()] for point in curve]
        figure = calibration_curve([point["n_trials"] for point in curve], each, title)
        figures = [(figure, "A gray line for each person who was held out.")]
        sections = [
            s._replace(figures=figures) if s.title == "Calibration" else s for s in sections
        ]
    return render_page(
        "report.html.jinja",
        metrics=metrics,
        table=score_table(metrics),
        tuned=was_tuned(metrics),
        trials=trials,
        counts=[(name, int((trials.y == k).sum())) for k, name in enumerate(trials.classes)],
        certainty=certainty(metrics),
        names=metrics["score_titles"],
        people="people" in metrics and person_table(metrics),
        sections=[(*one[:3], [picture(*pair) for pair in one.figures]) for one in sections],
        saved=saved,
        config=config,
    )
