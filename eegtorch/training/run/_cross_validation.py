"""A whole run of ``eegtorch train``: cross-validate, refit on everything, write the results."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from omegaconf import OmegaConf
from tqdm import tqdm

from eegtorch._runtime.config import escaped
from eegtorch._runtime.files import atomic, write_json, write_text
from eegtorch._runtime.folders import locked
from eegtorch._runtime.tables import table
from eegtorch.data import Trials
from eegtorch.kernels import backend
from eegtorch.training.engine._fit import Fitter
from eegtorch.training.engine._ranks import on_rank_zero
from eegtorch.training.report._page import learning_section, render_report
from eegtorch.training.run._fits import Fits, count_fits
from eegtorch.training.run._loading import load_trials
from eegtorch.training.run._output import Output, resumed
from eegtorch.training.run._paradigms import paradigm_metrics
from eegtorch.training.run._people import (
    calibration_curve,
    people_metrics,
    people_table,
    usable_calibration,
)
from eegtorch.training.run._plan import announce, plan
from eegtorch.training.run._protocol import protocol
from eegtorch.training.run._scores import summarize, versions
from eegtorch.training.run._settings import Settings, settings_from
from eegtorch.training.run._uncertainty import intervals, permutation_test
from eegtorch.training.tasks._stretches import stretches
from eegtorch.training.tasks._task import FoldResult, HeldOut


def run(content: dict[str, Any]) -> dict[str, Any]:
    """Run a resolved config here, and return its metrics; none in a rank above 0."""
    settings = settings_from(content := resumed(content))

    def alone() -> dict[str, Any]:
        with locked(Path(settings.output)):
            return _run(settings, content)

    return on_rank_zero(settings.trainer, alone) or {}


def _run(settings: Settings, content: dict[str, Any]) -> dict[str, Any]:
    device, output, report = settings.trainer.device, Output(settings), settings.report
    if output.finished:
        return dict(json.loads((output.path / "metrics.json").read_bytes()))
    trials, task, digest = load_trials(settings)
    groups = plan(trials, task, settings)
    report.calibration = usable_calibration(trials, groups, report.calibration or ())
    announce(trials, settings)
    fitter = Fitter(settings.trained, trials, task, settings.options)
    trials = fitter.aligned
    settled = content | {
        "trainer": content["trainer"] | {"max_epochs": settings.trainer.max_epochs}
    }
    output.begin(digest, config := OmegaConf.to_yaml(escaped(settled)))

    results: list[FoldResult] = []
    saved: list[dict[str, Any]] = []
    total = sum(count_fits(group, trials, task) for group in groups)
    label = "simulated data" if trials.simulated else "training"
    with tqdm(
        total=total, desc=label, unit="fit", disable=not settings.trainer.progress, mininterval=1
    ) as bar:
        fits = Fits(fitter, settings, output, bar)
        for group in groups:
            folds, section = fits.of(group)
            results, saved = results + folds, [*saved, section]

    held, pretrained = HeldOut.of(results, trials), settings.options.pretrain and len(groups) > 1
    metrics = summarize(results, task._scorer(trials)) | {
        "score_titles": {name: score.title for name, score in task.scores.items() if score.title},
        "intervals": intervals(held, trials, task),
        "permutation_test": permutation_test(
            held, trials, task, settings.seed, pretrained=pretrained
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
    if settings.prior.learn:
        metrics["prior"] = {section["name"]: section["prior"] for section in saved}
    if len(groups) < len(trials.subjects):
        metrics |= people_metrics(held, trials, task)
    if "by_person" in metrics:
        write_text(output.path / "held_out_people.tsv", people_table(held, trials))
    if report.calibration:
        metrics["calibration"] = calibration_curve(results, task.scores)
    own, sections = task._summary(trials, results)
    metrics |= own
    sections += learning_section([result.curve for result in results], task._loss_name)
    with (
        atomic(output.path / "held_out.tsv") as scratch,
        scratch.open("w", encoding="utf-8", newline="") as file,
    ):
        file.writelines(_held_out_table(held, trials))
    write_text(output.path / "report.html", render_report(metrics, trials, sections, saved, config))
    write_json(output.path / "metrics.json", metrics)
    output.finish()
    return metrics


def _held_out_table(held: HeldOut, trials: Trials) -> Iterator[str]:
    """Yield its text in parts. It has a row for each trial, or for each labelled frame."""
    classes, frame = trials.classes, trials.windowing.frame
    names = [f"true_{name}" for name in classes] if trials.regression else ["true_label", "label"]
    yield table(["subject", "run", "onset", *names, *classes], [])

    def text(index: np.ndarray, onsets: np.ndarray, y: np.ndarray, p: np.ndarray) -> str:
        labels = y.reshape(len(y), -1).T.tolist()
        if not trials.regression:
            labels = [[classes[k] for k in numbers] for numbers in (y, p.argmax(-1))]
        columns = trials.subject[index], trials.run[index], onsets
        rows = zip(*(column.tolist() for column in columns), *labels, *p.T.tolist(), strict=True)
        return table(None, rows)

    if frame is None:
        yield text(held.trial, trials.onset[held.trial], held.y, held.p)
        return
    for part in stretches(trials, held.trial, held.p):
        known = np.flatnonzero(part.known)
        for own in np.array_split(known, 1 + len(known) // 2**14):
            index, onsets = part.rows[:1].repeat(len(own)), part.start + own * frame
            yield text(index, onsets, part.y[own], part.answers[own])
