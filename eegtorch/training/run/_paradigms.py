"""What a BCI's report adds to the scores: bit rates, a speller, and a table of variants."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from eegtorch.core.channels import match_channels
from eegtorch.data import Trials
from eegtorch.data.internal import is_constant_within, numbered
from eegtorch.evoked import information_transfer_rate, spell, spell_word
from eegtorch.training.engine._fit import Fitter
from eegtorch.training.engine._workspace import temporary_workspace
from eegtorch.training.run._loading import load_trials
from eegtorch.training.run._plan import plan
from eegtorch.training.run._settings import Settings
from eegtorch.training.tasks._task import FoldResult, HeldOut

_SIDE = 6
_REPETITIONS = (1, 2, 3, 5, 8, 10, 15)
_SYMBOLS = 2000


def paradigm_metrics(
    metrics: dict[str, Any], results: Sequence[FoldResult], trials: Trials, settings: Settings
) -> dict[str, Any]:
    """The entries of ``metrics.json`` that the ``report`` options ask for."""
    report, found = settings.report, dict[str, Any]()
    columns = () if trials.columns is None else trials.columns.dtype.names or ()
    if report.flash_interval is not None and {"flash", "character"} <= set(columns):
        found["speller"] = _real_speller(HeldOut.of(results, trials), trials, report.pause or 0.0)
    elif report.flash_interval is not None:
        found["speller"] = _speller(
            results, trials, report.flash_interval, report.pause or 0.0, settings.seed
        )
    elif (
        report.pause is not None
        and trials.timelines is None
        and trials.windowing.frame is None
        and metrics["balanced_accuracy"] is not None
    ):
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
            "applies": _is_bci(trials) if report.bci is None else report.bci,
        }
    if report.windows or report.electrodes:
        found["variants"] = _variants(settings)
    return found


def _is_bci(trials: Trials) -> bool:
    """A BCI is taken to be cued, and to have several classes within a recording."""
    is_mixed = not is_constant_within(trials.y, numbered(trials.subject, trials.run))
    return bool(trials.windowing.cues) and is_mixed


def _real_speller(held: HeldOut, trials: Trials, pause: float) -> list[dict[str, Any]]:
    """Spell each held-out recording. The truth is what its labels spell."""
    logs, tested = np.log(held.p.clip(1e-300)), trials[held.trial]
    odds, cells = torch.from_numpy(logs[:, 1] - logs[:, 0]), tested.columns
    assert cells is not None
    recordings = tested._recordings()

    def words(evidence: torch.Tensor, count: int | None = None) -> list[str]:
        each = ((evidence[k], cells["flash"][k], cells["character"][k]) for k in recordings)
        return [spell_word(*one, repetitions=count) for one in each]  # type: ignore[arg-type]

    truth, people = words(tested.y.double()), tested.subject[[own[0] for own in recordings]]
    interval = float(np.median(np.concatenate([np.diff(tested.onset[k]) for k in recordings])))
    flashes = numbered(tested.subject, tested.run, cells["character"], cells["flash"])
    rows, most = [], int(np.median(np.bincount(flashes)))
    for count in [*(count for count in _REPETITIONS if count < most), most]:
        spelt, seconds = words(odds, count), 2 * _SIDE * count * interval + pause
        hits = np.array([*"".join(spelt)]) == np.array([*"".join(truth)])
        whose = people.repeat(list(map(len, truth)))
        shares = [float(hits[whose == name].mean()) for name in tested.subjects]
        rates = [information_transfer_rate(share, _SIDE**2, seconds) for share in shares]
        means = {"accuracy": float(np.mean(shares)), "bits_per_minute": float(np.mean(rates))}
        counts = {"n_right": int(hits.sum()), "n_characters": len(hits), "spelt": spelt}
        rows.append({"repetitions": count} | means | counts)
    return rows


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
    options = settings.options
    untuned = replace(
        options,
        trainer=replace(options.trainer, max_epochs=0),
        personal=replace(options.personal, epochs=0),
    )
    for window in settings.report.windows or [None]:
        cut = {} if window is None else {"tmin": window[0], "tmax": window[1]}
        sliding = {"window": None, "step": None} if window and "window" in settings.data else {}
        whole, task, _ = load_trials(replace(settings, data=settings.data | cut | sliding))
        row = table["as trained" if window is None else "{:g} to {:g} s".format(*window)] = {}
        groups, score = plan(whole, task, settings), task._scorer(whole)
        for name, channels in (settings.report.electrodes or {"all": None}).items():
            rows = match_channels(channels or whole.channels, whole.channels)
            trials = replace(
                whole, x=whole.read()[:, rows], channels=[whole.channels[k] for k in rows]
            )
            fitter, accuracies = Fitter(settings.trained, trials, task, untuned), list[Any]()
            for group in groups:
                for fold in group.folds:
                    train, test = group.members[fold.train], group.members[fold.test]
                    with temporary_workspace() as workspace:
                        found = fitter.answers(fitter.fit(train, workspace).tuned, test)
                    accuracies.append(score(test, found)["accuracy"])
            row[name] = float(np.mean(accuracies))
    return table
