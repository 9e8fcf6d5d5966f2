"""What a BCI's report adds to the scores: bit rates, a speller, and a table of variants."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch

from eegtorch.core.channels import match_channels
from eegtorch.data import Trials
from eegtorch.errors import InputError
from eegtorch.evoked import information_transfer_rate, spell
from eegtorch.training.engine._fit import Fitter
from eegtorch.training.run._loading import load_trials
from eegtorch.training.run._plan import plan
from eegtorch.training.run._scores import FoldResult, score
from eegtorch.training.run._settings import Settings

_SIDE = 6
_REPETITIONS = (1, 2, 3, 5, 8, 10, 15)
_SYMBOLS = 2000


def check_report(trials: Trials, settings: Settings) -> None:
    """Refuse now what would fail after the training."""
    report = settings.report
    if trials.regression and (report.averages or report.windows or report.electrodes):
        raise InputError(
            "report.averages, report.windows and report.electrodes are for classes, not for a "
            "quantity; turn them off"
        )
    if report.flash_interval is not None and len(trials.classes) != 2:
        raise InputError(
            "report.flash_interval is for two classes, the target last; set it to null"
        )
    for name, channels in (report.electrodes or {}).items():
        try:
            match_channels(channels or trials.channels, trials.channels)
        except InputError as error:
            raise InputError(f"report.electrodes.{name}: {error}") from error


def paradigm_metrics(
    metrics: dict[str, Any], results: Sequence[FoldResult], trials: Trials, settings: Settings
) -> dict[str, Any]:
    """The entries of ``metrics.json`` that the ``report`` options ask for."""
    report, found = settings.report, dict[str, Any]()
    if report.flash_interval is not None:
        found["speller"] = _speller(
            results, trials, report.flash_interval, report.pause or 0.0, settings.seed
        )
    elif report.pause is not None and trials.timelines is None and not trials.regression:
        seconds = trials.windowing.duration + report.pause
        rates = {
            name: information_transfer_rate(
                scores["balanced_accuracy"], len(trials.classes), seconds
            )
            for name, scores in metrics["subjects"].items()
        }
        found["itr"] = {
            "bits_per_minute": float(np.mean(list(rates.values()))),
            "seconds": seconds,
            "subjects": rates,
        }
    if report.windows or report.electrodes:
        found["variants"] = _variants(settings)
    return found


def _speller(
    results: Sequence[FoldResult], trials: Trials, interval: float, pause: float, seed: int
) -> list[dict[str, float]]:
    """Spell simulated symbols, each flash drawn from one person's held-out responses."""
    test = np.concatenate([result.test for result in results])
    logs = np.log(np.concatenate([result.probabilities for result in results]).clip(1e-300))
    odds, y, rng = logs[:, 1] - logs[:, 0], trials.y.numpy()[test], np.random.default_rng(seed)
    pools = [
        [odds[(trials.subject[test] == name) & (y == k)] for k in (0, 1)]
        for name in trials.subjects
    ]
    rows = []
    for count in _REPETITIONS:
        flashed, hits = np.tile(np.arange(2 * _SIDE), count), []
        for others, targets in (pool for pool in pools if all(map(len, pool))):
            drawn = [rng.choice(pool, (_SYMBOLS, len(flashed))) for pool in (targets, others)]
            evidence = np.where(flashed % _SIDE == _SIDE - 1, *drawn)  # the last symbol loses ties
            hits.append(
                spell(torch.from_numpy(evidence), torch.from_numpy(flashed)).text.count("_")
                / _SYMBOLS
            )
        seconds = len(flashed) * interval + pause
        rates = [information_transfer_rate(hit, _SIDE**2, seconds) for hit in hits]
        rows.append(
            {
                "repetitions": count,
                "accuracy": float(np.mean(hits)),
                "bits_per_minute": float(np.mean(rates)),
            }
        )
    return rows


def _variants(settings: Settings) -> dict[str, dict[str, float]]:
    """Held-out accuracy of the closed-form fit, for each time window and set of electrodes."""
    table: dict[str, dict[str, float]] = {}
    untuned = dataclasses.replace(
        settings,
        trainer=dataclasses.replace(settings.trainer, max_epochs=0),
        personal=dataclasses.replace(settings.personal, epochs=0),
    )
    for window in settings.report.windows or [None]:
        cut = {} if window is None else {"tmin": window[0], "tmax": window[1]}
        sliding = {"window": None, "step": None} if window and "window" in settings.data else {}
        whole, _ = load_trials(dataclasses.replace(settings, data=settings.data | cut | sliding))
        row = table["as trained" if window is None else "{:g} to {:g} s".format(*window)] = {}
        groups = plan(whole, settings)
        for name, channels in (settings.report.electrodes or {"all": None}).items():
            rows = match_channels(channels or whole.channels, whole.channels)
            trials = dataclasses.replace(
                whole, x=whole.read()[:, rows], channels=[whole.channels[k] for k in rows]
            )
            fitter, accuracies = Fitter(trials, untuned), list[Any]()
            for group in groups:
                for fold in group.folds:
                    train, test = group.members[fold.train], group.members[fold.test]
                    found = fitter.probabilities(fitter.fit_without_logs(train), test)
                    accuracies.append(score(trials.y.numpy()[test], np.array(found))["accuracy"])
            row[name] = float(np.mean(accuracies))
    return table
