"""A whole run of ``eegtorch train``: cross-validate, refit on everything, write the results."""

import dataclasses
import json
import os
from collections.abc import Callable
from typing import Any

import numpy as np
from tqdm import tqdm

from eegtorch._runtime.files import remove, write_json, write_text
from eegtorch._runtime.tables import table
from eegtorch.core.events import rule_from
from eegtorch.data import Trials
from eegtorch.kernels import backend
from eegtorch.models import save
from eegtorch.models.internal import amplitude_of
from eegtorch.training.engine._cache import PrefixCache
from eegtorch.training.engine._fit import Fit
from eegtorch.training.engine._loggers import FitLog
from eegtorch.training.engine._ranks import on_rank_zero
from eegtorch.training.engine._sampling import sample
from eegtorch.training.report._page import describe_model, render_report
from eegtorch.training.run._detection import score_detections
from eegtorch.training.run._output import Output
from eegtorch.training.run._paradigms import check_report, paradigm_metrics
from eegtorch.training.run._plan import Group, announce, load_trials, plan
from eegtorch.training.run._scores import FoldResult, score, summarize, versions
from eegtorch.training.run._settings import Settings, settings_from

_FOR_AMPLITUDE = 64  # trials


def run(content: dict[str, Any]) -> dict[str, Any]:
    """Run a resolved config here, and return its metrics; none in a rank above 0."""
    settings = settings_from(content)
    return on_rank_zero(settings.trainer, lambda: _run(settings, content)) or {}


def _run(settings: Settings, content: dict[str, Any]) -> dict[str, Any]:
    device = settings.trainer.device
    output = Output(settings, content)
    if output.finished:
        return dict(json.loads((output.path / "metrics.json").read_bytes()))
    trials, digest = load_trials(settings)
    groups = plan(trials, settings)
    check_report(trials, settings)
    output.begin(digest)
    announce(trials)

    results, sections = [], []
    total = sum(len(group.folds) + 1 for group in groups)
    label = "simulated data" if trials.simulated else "training"
    with tqdm(
        total=total, desc=label, unit="fit", disable=not settings.trainer.progress, mininterval=1
    ) as bar:
        fits = _Fits(trials, settings, output, bar)
        for group in groups:
            results += [FoldResult(**fits.fold(group, k)) for k in range(len(group.folds))]
            sections.append(fits.final(group))

    metrics = summarize(results, trials) | {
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
    if trials.timelines is not None:
        metrics["detection"] = score_detections(results, trials, rule_from(settings.detection))
    write_text(output.path / "held_out.tsv", _held_out(results, trials))
    write_text(
        output.path / "report.html", render_report(metrics, results, trials, sections, output.yaml)
    )
    write_json(output.path / "metrics.json", metrics)
    output.finish()
    return metrics


class _Fits:
    """Does each fit once: a finished one is read back from the output's state."""

    def __init__(self, trials: Trials, settings: Settings, output: Output, bar: Any) -> None:
        self._trials, self._settings, self._output, self._bar = trials, settings, output, bar
        self._fitter = PrefixCache(trials).fitter(settings)

    def fold(self, group: Group, index: int) -> dict[str, Any]:
        fold = group.folds[index]
        train, test = group.members[fold.train], group.members[fold.test]

        def held_out(fitted: Fit) -> dict[str, Any]:
            tuned = untuned = self._fitter.probabilities(fitted.tuned, test)
            if fitted.untuned is not fitted.tuned:
                untuned = self._fitter.probabilities(fitted.untuned, test)
            result = FoldResult(
                group.name,
                str(fold.name),
                len(train),
                test.tolist(),
                tuned,
                untuned,
                fitted.epochs,
                fitted.curve,
            )
            return dataclasses.asdict(result)

        return self._once(group, f"fold-{index + 1}", train, held_out)

    def final(self, group: Group) -> dict[str, Any]:
        def keep(fitted: Fit) -> dict[str, Any]:
            device = self._settings.trainer.device
            untuned, tuned = map(self._fitter.for_raw_trials, fitted[:2])
            fitted = fitted._replace(untuned=untuned, tuned=tuned)
            size, trials = self._settings.trainer.sample_size, self._trials[group.members]
            tuned.amplitude = amplitude_of(sample(trials, _FOR_AMPLITUDE, 0).read())
            save(tuned, self._output.path / "models" / group.folder, overwrite=True)
            shown = describe_model(
                group.name, fitted, sample(trials, size, 0), device, self._settings.report.averages
            )
            return shown | {"n_trials": len(trials)}

        return self._once(group, "final", group.members, keep)

    def _once(
        self, group: Group, name: str, train: np.ndarray, use: Callable[[Fit], dict[str, Any]]
    ) -> dict[str, Any]:
        state = self._output.state / group.folder / name
        done = state.with_suffix(".json")
        if not done.exists():
            with FitLog(self._settings, f"{group.folder}/{name}") as log:
                fitted = self._fitter.fit(
                    train,
                    logs=self._output.path / "logs" / group.folder / name,
                    state=state,
                    status=lambda text: self._status(f"{group.name} {name}: {text}"),
                    loggers=log.loggers,
                )
                found = use(fitted)
                log.scores({"tuned_epochs": fitted.epochs}, "")
                if log.loggers and "test" in found:
                    y = self._trials.y.numpy()[found["test"]]
                    log.scores(score(y, np.array(found["probabilities"])))
                    log.scores(score(y, np.array(found["untuned_probabilities"])), "untuned_")
            write_json(done, found)
            remove(state)
        self._bar.update()
        return dict(json.loads(done.read_bytes()))

    def _status(self, text: str) -> None:
        if not self._bar.disable:  # in a log file, a line for each fit is enough
            self._bar.set_postfix_str(text, refresh=os.isatty(2))


def _held_out(results: list[FoldResult], trials: Trials) -> str:
    rows = [
        [
            trials.subject[i],
            trials.run[i],
            trials.onset[i],
            trials.classes[int(trials.y[i])],
            trials.classes[int(np.argmax(p))],
            *p,
        ]
        for result in results
        for i, p in zip(result.test, result.probabilities, strict=True)
    ]
    return table(["subject", "run", "onset", "true_label", "label", *trials.classes], rows)
