"""``report.html``: one page, with every picture embedded."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch

from eegtorch import plots
from eegtorch.data import Trials
from eegtorch.epilepsy.internal import SHORTEST_SEIZURE
from eegtorch.evoked import anova
from eegtorch.filters import gaussian
from eegtorch.inference.internal import event_table
from eegtorch.models.internal import logits_of
from eegtorch.plots.internal import (
    alarm_curves,
    calibration_curve,
    picture,
    predicted_against_true,
    render_page,
)
from eegtorch.training.engine._curves import Fit
from eegtorch.training.engine._sampling import sample
from eegtorch.training.report._interpretation import csp_patterns, filter_stages, power_patterns
from eegtorch.training.report._relevance import relevance_of
from eegtorch.training.report._tables import (
    TITLES,
    alarm_table,
    certainty,
    paradigm_tables,
    person_table,
    score_table,
    shown_scores,
)
from eegtorch.training.run._detection import SHORTEST
from eegtorch.training.run._scores import FoldResult, is_ranked
from eegtorch.training.run._settings import ReportSettings
from eegtorch.training.run._uncertainty import HeldOut, held_out

_FOR_RELEVANCE = 64  # trials


def describe_model(
    name: str, fitted: Fit, trials: Trials, device: torch.device, options: ReportSettings
) -> dict[str, Any]:
    """The report's section on one saved model, as plain data."""
    pictures, edges = [], []
    pairs = zip(filter_stages(fitted.untuned), filter_stages(fitted.tuned), strict=True)
    for (stage, before), (_, after) in pairs:
        if not fitted.epochs:
            pictures.append(picture(plots.filter_responses(after), f"Stage {stage}: gain."))
            continue
        caption = f"Stage {stage}: gain before (dashed) and after tuning."
        pictures.append(picture(plots.filter_responses(after, before=before), caption))
        if hasattr(after, "cutoffs"):
            bands = zip(*(f.cutoffs.reshape(-1, 2).tolist() for f in (before, after)), strict=True)
            edges += [[stage, *("{:.2f} to {:.2f}".format(*band) for band in b)] for b in bands]

    if options.relevance:
        few = sample(trials, _FOR_RELEVANCE, 0).read()
        caption = (
            "Relevance: how strongly the model's evidence answers to the gain of each part of a "
            "training trial. A channel that only cancels noise counts too."
        )
        figure = plots.relevance(relevance_of(fitted.tuned, few), trials.channels)
        pictures.append(picture(figure, caption))
    if options.averages:
        pictures.append(_averages(trials))
    elif plots.can_map(trials.channels):
        evidence = logits_of(fitted.tuned, trials.x, device, 256)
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
    return {
        "name": name,
        "epochs": fitted.epochs,
        "pictures": pictures,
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


def render_report(
    metrics: dict[str, Any],
    results: Sequence[FoldResult],
    trials: Trials,
    sections: Sequence[dict[str, Any]],
    config: str,
    alarms: dict[str, Any] | None,
) -> str:
    """The page. ``alarms`` holds a detector's curves."""
    pictures, main = _score_pictures(held_out(results, trials), trials), shown_scores(metrics)[0]
    if curve := metrics.get("calibration"):
        each = [[person[main] for person in point["people"].values()] for point in curve]
        figure = calibration_curve([point["n_trials"] for point in curve], each, TITLES[main])
        pictures.append(picture(figure, "A gray line for each person who was held out."))
    if curves := [result.curve for result in results if result.curve]:
        caption = (
            "A line for each fold. Epoch 0 is the closed-form fit; a dot marks the best epoch."
        )
        loss = "squared error over variance" if trials.regression else "cross-entropy"
        pictures.append(picture(plots.learning_curves(curves, loss=loss), caption))
    return render_page(
        "report.html.jinja",
        metrics=metrics,
        table=score_table(metrics),
        event_table=metrics.get("detection") and event_table(metrics["detection"]),
        paradigm_tables=paradigm_tables(metrics),
        shortest=SHORTEST,
        alarms=alarms and _alarms(alarms, metrics["alarms"]),
        trials=trials,
        counts=list(zip(trials.classes, trials._strata.bincount().tolist(), strict=True)),
        certainty=certainty(metrics),
        names={name: TITLES[name] for name in shown_scores(metrics)},
        people="people" in metrics and person_table(metrics),
        pictures=pictures,
        sections=sections,
        config=config,
    )


def _score_pictures(held: HeldOut, trials: Trials) -> list[dict[str, Any]]:
    caption, ranked = "Held-out trials of all folds.", is_ranked(trials, held.trial)
    if trials.regression:
        return [picture(predicted_against_true(held.y, held.p[:, 0], trials.classes[0]), caption)]
    return [
        picture(plots.confusion_matrix(held.y, held.p.argmax(-1), trials.classes), caption),
        picture(
            plots.roc_curves(held.y[ranked], held.p[ranked], trials.classes),
            "All folds pooled, so the area differs from the mean over folds above.",
        ),
    ]


def _alarms(curves: dict[str, Any], scores: dict[str, Any]) -> dict[str, Any]:
    caption = (
        "By {}. Lines: one threshold, moved for all folds. Dots: each fold's own rule. Bands and "
        "crosses are 95 % intervals."
    )
    whole = alarm_curves(curves["corpora"], {"all": scores, **scores["corpora"]})
    each = alarm_curves(curves["patients"], scores["patients"])
    return {
        "corpora": alarm_table(scores, "corpora"),
        "patients": alarm_table(scores, "patients"),
        "shortest": SHORTEST_SEIZURE,
        "pictures": [
            picture(whole, caption.format("corpus")),
            picture(each, caption.format("patient")),
        ],
    }
