"""The study in a sweep's folder, shared by its workers."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import optuna
from filelock import FileLock
from optuna.storages import JournalStorage
from optuna.storages.journal import JournalFileBackend, JournalFileOpenLock
from optuna.trial import TrialState

from eegtorch._runtime.folders import LOCKS, locked
from eegtorch._runtime.notices import ignoring_warnings
from eegtorch.sweeps._space import Space

JOURNAL = "study.journal"
_MOST_STARTS = 5  # of one trial, in case it is what kills its worker
TO_DIE = 10  # seconds that the workers of a killed sweep may take to notice


class Study:
    """An Optuna journal. Each worker holds a lock for life, to show that it lives."""

    def __init__(self, folder: Path) -> None:
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        self._folder, journal = folder, str(folder / JOURNAL)
        self._storage = JournalStorage(JournalFileBackend(journal, JournalFileOpenLock(journal)))
        # After two folds, a trial under the median of the finished ones at that point is dropped.
        pruner = optuna.pruners.MedianPruner(n_startup_trials=4, n_warmup_steps=1)
        with self._turn():
            self.optuna = optuna.create_study(
                storage=self._storage,
                study_name="sweep",
                direction="maximize",
                pruner=pruner,
                load_if_exists=True,
            )

    def reclaim(self, worker: int | None = None) -> None:
        """Queue again the unfinished trials of a worker that has ended, or of all."""
        with self._turn():
            for trial in self.optuna.get_trials(deepcopy=False, states=[TrialState.RUNNING]):
                if trial.user_attrs.get("worker", worker) == worker or worker is None:
                    hopeless = trial.user_attrs.get("starts", 0) >= _MOST_STARTS
                    if hopeless:
                        self._storage.set_trial_user_attr(
                            trial._trial_id, "error", f"interrupted {_MOST_STARTS} times"
                        )
                    self._storage.set_trial_state_values(
                        trial._trial_id, TrialState.FAIL if hopeless else TrialState.WAITING
                    )

    def claim(
        self,
        worker: int,
        total: int,
        space: Space,
        seed: int,
        *,
        fixed: Mapping[str, Any] | None = None,
        by_model: Mapping[Any, Sequence[str]] | None = None,
        n_random: int = 6,
    ) -> optuna.Trial | None:
        """The next trial with its parameters, or None once ``total`` have been started.

        A new one takes the ``fixed`` values. If the space chooses a model, it gets only the keys
        that ``by_model`` lists for that. The first ``n_random`` are drawn at random.
        """
        with self._turn(), ignoring_warnings():  # Optuna calls some of this experimental
            trials = self.optuna.get_trials(deepcopy=False)
            started = sum(trial.state != TrialState.WAITING for trial in trials)
            if started >= total:
                return None
            # Seeded anew for each trial, so that neither workers nor restarts repeat a draw.
            sampler = optuna.samplers.TPESampler(
                n_startup_trials=n_random,
                seed=(seed * 100_003 + started) % 2**32,
                constant_liar=True,
            )
            self.optuna.sampler = (
                optuna.samplers.PartialFixedSampler(dict(fixed), sampler) if fixed else sampler
            )
            trial = self.optuna.ask({"model": space["model"]} if "model" in space else space)
            for key in (by_model or {})[trial.params["model"]] if "model" in space else ():
                _suggest(trial, key, space[key])
            trial.set_user_attr("worker", worker)
            trial.set_user_attr("starts", trial.user_attrs.get("starts", 0) + 1)
            return trial

    def _turn(self) -> FileLock:
        return FileLock(self._folder / LOCKS / "turn")


def _suggest(trial: optuna.Trial, key: str, allowed: Any) -> None:
    if isinstance(allowed, optuna.distributions.CategoricalDistribution):
        trial.suggest_categorical(key, allowed.choices)
    else:
        is_whole = isinstance(allowed, optuna.distributions.IntDistribution)
        suggest = trial.suggest_int if is_whole else trial.suggest_float
        suggest(key, allowed.low, allowed.high, step=allowed.step, log=allowed.log)


def recover_journal(folder: Path) -> None:
    """Require that no worker lives, and clear what a kill in the middle of a write left."""
    for lock in (folder / LOCKS).glob("worker-*"):
        with locked(folder, lock.name, TO_DIE):
            pass
    (folder / f"{JOURNAL}.lock").unlink(missing_ok=True)
    if (journal := folder / JOURNAL).exists():
        with journal.open("rb+") as stream:
            stream.truncate(stream.read().rfind(b"\n") + 1)
