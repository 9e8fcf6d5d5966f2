"""The fits of a run: each fold's, the inner ones of a detector, and that of the saved model."""

import copy
import dataclasses
import hashlib
import json
import os
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from eegtorch._runtime.files import atomic, remove, write_json
from eegtorch.data import Trials
from eegtorch.data.internal import Index
from eegtorch.models import save
from eegtorch.models.internal import amplitude_of, takes_whole_sessions
from eegtorch.training.engine._fit import Fitter
from eegtorch.training.engine._sampling import LARGE, sample
from eegtorch.training.engine._workspace import Fit, Workspace
from eegtorch.training.report._page import describe_model
from eegtorch.training.run._loggers import FitLog
from eegtorch.training.run._output import Output
from eegtorch.training.run._people import calibrate
from eegtorch.training.run._plan import Group
from eegtorch.training.run._seams import warn_of_seams
from eegtorch.training.run._settings import Settings
from eegtorch.training.tasks._operating_point import OperatingPoint
from eegtorch.training.tasks._task import FoldResult, Task

_FOR_AMPLITUDE = 64  # trials


def count_fits(group: Group, trials: Trials, task: Task) -> int:
    """How many there will be."""
    inner = {
        _name(np.setdiff1d(train, held))
        for train in group.training_sets
        for held in task._inner_folds(trials, group.members, train)
    }
    return len(group.folds) + 1 + len(inner - set(_reusable(group)))


def _name(train: Index) -> str:
    return f"inner-{hashlib.sha256(np.sort(train).astype('<i8').tobytes()).hexdigest()[:12]}"


def _reusable(group: Group) -> dict[str, int]:
    """The folds that test all else, and so can serve as inner ones."""
    return {
        _name(group.members[fold.train]): k
        for k, fold in enumerate(group.folds)
        if len(fold.train) + len(fold.test) == len(group.members)
    }


class Fits:
    """Does each fit once: a finished one is read back from the output's state."""

    def __init__(self, fitter: Fitter, settings: Settings, output: Output, bar: Any) -> None:
        self._fitter, self._settings, self._output, self._bar = fitter, settings, output, bar
        self._trials, self._task = fitter.aligned, fitter.task
        self._held_out: dict[str, dict[str, Any]] = {}

    def of(self, group: Group) -> tuple[list[FoldResult], dict[str, Any]]:
        """The results of its folds, and the report's section on its saved model."""
        self._batch(group)
        folds = [self._fold(group, k) for k in range(len(group.folds))]
        results = [FoldResult(**fold) for fold in folds]
        self._held_out = {name: folds[k] for name, k in _reusable(group).items()}
        *points, last = (self._operating_point(group, train) for train in group.training_sets)
        for result, point in zip(results, points, strict=True):
            if point is not None:
                result.probabilities = point.calibrated(result.probabilities)
                result.rule = dataclasses.asdict(point.rule)
        return results, self._final(group, last)

    def _operating_point(self, group: Group, train: Index) -> OperatingPoint | None:
        if not (parts := self._task._inner_folds(self._trials, group.members, train)):
            return None
        found = []
        for held in parts:
            inner = self._inner(group, np.setdiff1d(train, held))
            rows = dict(zip(inner["test"], inner["probabilities"], strict=True))
            found += [rows[k] for k in held.tolist()]
        return self._task._operating_point(self._trials, np.concatenate(parts), np.array(found))

    def _inner(self, group: Group, train: Index) -> dict[str, Any]:
        """Its probabilities for all other trials. Each outer fold reads only its own part."""
        rest = np.setdiff1d(group.members, train)

        def held_out(fitted: Fit) -> dict[str, Any]:
            found = self._fitter.answers(fitted.tuned, rest)
            return {"test": rest.tolist(), "probabilities": found}

        if (name := _name(train)) not in self._held_out:
            self._held_out[name] = self._once(group, name, train, held_out)
        return self._held_out[name]

    def _batch(self, group: Group) -> None:
        """Fit all folds that are still to do in one pass, if the model has a closed form."""
        state, settings = self._output.state / group.folder, self._settings
        due = {
            f"fold-{k}": (group.members[fold.train], group.members[fold.test], str(fold.name))
            for k, fold in enumerate(group.folds, 1)
            if not (state / f"fold-{k}.json").exists()
        }
        if len(due) < 2 or settings.report.calibration:
            return
        answers = self._fitter.answers_at_once([own[:2] for own in due.values()])
        rule = self._task._model_arguments().get("detection")
        for (name, (train, test, title)), p in zip(due.items(), answers or (), strict=False):
            tested: Any = test.tolist(), p, p, 0, [], rule and dataclasses.asdict(rule)
            result = FoldResult(group.name, title, len(train), *tested)
            with FitLog(settings, f"{group.folder}/{name}") as log:
                self._log(log, 0, vars(result))
            write_json(state / f"{name}.json", vars(result))

    def _log(self, log: FitLog, epochs: int, found: dict[str, Any]) -> None:
        log.scores({"tuned_epochs": epochs}, "")
        if log.loggers and "untuned_probabilities" in found:
            scores = partial(self._task._scorer(self._trials), found["test"])
            log.scores(scores(found["probabilities"]))
            log.scores(scores(found["untuned_probabilities"]), "untuned_")

    def _fold(self, group: Group, index: int) -> dict[str, Any]:
        fold = group.folds[index]
        train, test = group.members[fold.train], group.members[fold.test]

        def held_out(fitted: Fit) -> dict[str, Any]:
            tuned = untuned = self._fitter.answers(fitted.tuned, test)
            if fitted.untuned is not fitted.tuned:
                untuned = self._fitter.answers(fitted.untuned, test)
            result = FoldResult(
                group.name,
                str(fold.name),
                len(train),
                test.tolist(),
                tuned,
                untuned,
                fitted.epochs,
                fitted.curve,
                dataclasses.asdict(rule) if (rule := fitted.tuned.detection) else None,
            )
            start = None if self._settings.is_partly_new else self._settings.start
            if start and (rule := start.detection):
                result.untuned_rule = dataclasses.asdict(rule)
            if counts := self._settings.report.calibration:
                result.calibration = calibrate(self._fitter, fitted.tuned, test, counts)
            return dataclasses.asdict(result)

        return self._once(group, f"fold-{index + 1}", train, held_out)

    def _final(self, group: Group, point: OperatingPoint | None) -> dict[str, Any]:
        def keep(fitted: Fit) -> dict[str, Any]:
            options, report = self._settings.trainer, self._settings.report
            untuned, tuned = map(self._fitter.for_raw_trials, fitted[:2])
            fitted = fitted._replace(untuned=untuned, tuned=tuned)
            size, trials = options.sample_size, self._trials[group.members]
            tuned.amplitude = amplitude_of(sample(trials, _FOR_AMPLITUDE, 0).read())
            if tuned.windowing.frame is not None:
                warn_of_seams(tuned, trials)
            if point is not None:
                point.apply(tuned := copy.deepcopy(tuned))
            save(tuned, self._output.path / "models" / group.folder, overwrite=True)
            if size is None and trials.x.nbytes > LARGE:
                size = len(trials) * LARGE // trials.x.nbytes
            seen = sample(trials, size, 0).load()
            draws = report.relevance and not takes_whole_sessions(tuned), report.averages
            shown = describe_model(group.name, fitted, seen, options, *draws)
            return shown | {"n_trials": len(trials)}

        return self._once(group, "final", group.members, keep)

    def _once(
        self, group: Group, name: str, train: np.ndarray, use: Callable[[Fit], dict[str, Any]]
    ) -> dict[str, Any]:
        state = self._output.state / group.folder / name
        done = state.with_suffix(".json")
        if not done.exists():
            with FitLog(self._settings, f"{group.folder}/{name}") as log:
                logs = self._output.path / "logs" / group.folder / name
                status = partial(self._status, f"{group.name} {name}")
                fitted = self._fitter.fit(train, Workspace(logs, state, status, log.loggers))
                self._log(log, fitted.epochs, found := use(fitted))
            arrays = {k: found.pop(k) for k in list(found) if isinstance(found[k], np.ndarray)}
            if arrays:  # a number for every frame would make slow and large JSON
                with atomic(done.with_suffix(".npz")) as scratch, scratch.open("wb") as file:
                    np.savez(file, **arrays)
            write_json(done, found)
            remove(state)
        self._bar.update()
        found = dict(json.loads(done.read_bytes()))
        if done.with_suffix(".npz").exists():
            with np.load(done.with_suffix(".npz")) as stored:
                found |= stored
        return found

    def _status(self, name: str, text: str) -> None:
        if not self._bar.disable:  # in a log file, a line for each fit is enough
            self._bar.set_postfix_str(f"{name}: {text}", refresh=os.isatty(2))
