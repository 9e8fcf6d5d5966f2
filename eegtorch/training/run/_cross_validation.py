"""A whole run of ``eegtorch train``: cross-validate, refit on everything, write the results."""

import json
from typing import Any

from tqdm import tqdm

from eegtorch._runtime.files import write_json, write_text
from eegtorch._runtime.tables import table
from eegtorch.core.events import rule_from
from eegtorch.data import Trials
from eegtorch.kernels import backend
from eegtorch.training.engine._ranks import on_rank_zero
from eegtorch.training.report._page import render_report
from eegtorch.training.run._detection import alarm_curves, score_alarms, score_detections, tested
from eegtorch.training.run._fits import Fits, count_fits
from eegtorch.training.run._loading import load_trials
from eegtorch.training.run._output import Output, settled
from eegtorch.training.run._paradigms import check_report, paradigm_metrics
from eegtorch.training.run._people import (
    calibration_curve,
    people_metrics,
    people_table,
    usable_calibration,
)
from eegtorch.training.run._plan import announce, plan
from eegtorch.training.run._protocol import protocol
from eegtorch.training.run._scores import FoldResult, summarize, versions
from eegtorch.training.run._settings import Settings, settings_from
from eegtorch.training.run._uncertainty import HeldOut, held_out, intervals, permutation_test


def run(content: dict[str, Any]) -> dict[str, Any]:
    """Run a resolved config here, and return its metrics; none in a rank above 0."""
    settings = settings_from(content := settled(content))
    return on_rank_zero(settings.trainer, lambda: _run(settings, content)) or {}


def _run(settings: Settings, content: dict[str, Any]) -> dict[str, Any]:
    device = settings.trainer.device
    output = Output(settings, content)
    if output.finished:
        return dict(json.loads((output.path / "metrics.json").read_bytes()))
    trials, digest = load_trials(settings)
    groups = plan(trials, settings)
    check_report(trials, settings)
    settings.report.calibration = usable_calibration(
        trials, groups, settings.report.calibration or ()
    )
    output.begin(digest)
    announce(trials, settings)

    results: list[FoldResult] = []
    sections: list[dict[str, Any]] = []
    total = sum(count_fits(group, trials, settings) for group in groups)
    label = "simulated data" if trials.simulated else "training"
    with tqdm(
        total=total, desc=label, unit="fit", disable=not settings.trainer.progress, mininterval=1
    ) as bar:
        fits = Fits(trials, settings, output, bar)
        for group in groups:
            folds, section = fits.of(group)
            results, sections = results + folds, [*sections, section]

    held = held_out(results, trials)
    metrics = summarize(results, trials) | {
        "intervals": intervals(held, trials),
        "permutation_test": permutation_test(
            held, trials, settings.seed, pretrained=settings.pretrains and len(groups) > 1
        ),
        "protocol": protocol(content, settings, trials),
        "regression": trials.regression,
        "classes": list(trials.classes),
        "channels": list(trials.channels),
        "channels_left_out": dict(trials.left_out),
        "simulated": trials.simulated,
        "shuffled_labels": settings.shuffle_labels,
        "seed": settings.seed,
        "device": str(device),
        "kernels": backend(device),
        "versions": versions(),
    }
    metrics |= paradigm_metrics(metrics, results, trials, settings)
    if len(groups) < len(trials.subjects):
        metrics |= people_metrics(held, trials)
    if "by_person" in metrics:
        write_text(output.path / "held_out_people.tsv", people_table(held, trials))
    if settings.report.calibration:
        metrics["calibration"] = calibration_curve(results, trials)
    curves = None
    if trials.timelines is not None:
        recordings = list(tested(results, trials, rule_from(settings.detection)))
        metrics["detection"], curves = score_detections(recordings), alarm_curves(recordings)
        asked = {"asked_per_hour": settings.alarms_per_hour}
        metrics["alarms"] = asked | score_alarms(recordings, results, trials)
    write_text(output.path / "held_out.tsv", _held_out_table(held, trials))
    write_text(
        output.path / "report.html",
        render_report(metrics, results, trials, sections, output.yaml, curves),
    )
    write_json(output.path / "metrics.json", metrics)
    output.finish()
    return metrics


def _held_out_table(held: HeldOut, trials: Trials) -> str:
    classes, columns = trials.classes, (trials.subject, trials.run, trials.onset)
    if trials.regression:
        names, labels = [f"true_{classes[0]}"], [held.y.tolist()]
    else:
        names = ["true_label", "label"]
        labels = [[classes[k] for k in numbers] for numbers in (held.y, held.p.argmax(-1))]
    rows = zip(*(c[held.trial].tolist() for c in columns), *labels, *held.p.T.tolist(), strict=True)
    return table(["subject", "run", "onset", *names, *classes], rows)
