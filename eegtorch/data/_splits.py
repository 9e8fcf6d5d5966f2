"""Cross-validation folds. Each keeps apart whatever would let a test trial be recognised."""

from typing import NamedTuple

import numpy as np

from eegtorch._runtime.notices import ignoring_warnings
from eegtorch.core.checks import check_count
from eegtorch.data._trials import Index, Trials, is_constant_within, numbered
from eegtorch.data.io._accepting import as_trials
from eegtorch.errors import InputError


class Fold(NamedTuple):
    """One division of a set of trials. ``trials[fold.train]`` gives the training trials.

    Attributes:
        name: What reports call the fold, such as the subject that it holds out.
        train: Indices of the trials to train on, as a NumPy array.
        test: Indices of the trials to test on, as a NumPy array.
    """

    name: str
    train: Index
    test: Index


def split_by_run(trials: Trials, *, n_folds: int | None = None) -> list[Fold]:
    """Hold out whole recordings (runs) of one subject.

    Args:
        trials: The trials of one subject, from at least two recordings, or MNE ``Epochs``.
        n_folds: How many folds the recordings are dealt into; one for each recording if None.

    Returns:
        The folds. Each trial is tested in exactly one.
    """
    trials = as_trials(trials)
    if len(trials.subjects) > 1:
        raise InputError(
            f"a split by run is for one subject, but these trials are of {len(trials.subjects)}, "
            "who would be on both sides; pass split.within_subject=true, or use split=subject"
        )
    return _hold_out(trials.run, n_folds, "run", "split=stratified")


def split_by_subject(trials: Trials, *, n_folds: int | None = None) -> list[Fold]:
    """Hold out whole subjects, to score a model on people whom it was not trained on.

    Args:
        trials: The trials of at least two subjects, or MNE ``Epochs``.
        n_folds: How many folds the subjects are dealt into; one for each subject if None.

    Returns:
        The folds. Each trial is tested in exactly one.
    """
    trials = as_trials(trials)
    return _hold_out(trials.subject, n_folds, "subject", "split=run")


def split_by_corpus(trials: Trials) -> list[Fold]:
    """Hold out each corpus in turn, such as one hospital's recordings.

    Args:
        trials: The trials of at least two corpora, as :func:`load_seizures` gives for a list of
            folders.

    Returns:
        A fold for each corpus, named after it.
    """
    trials = as_trials(trials)
    if trials.corpus is None or len(set(trials.corpus.tolist())) < 2:
        raise InputError(
            "a split by corpus needs at least 2 corpora; give their folders as data.root=[A,B], or "
            "use split=subject"
        )
    return _hold_out(trials.corpus, None, "corpus", "split=subject")


def split_by_seizure(trials: Trials) -> list[Fold]:
    """Hold out in turn each of one patient's recordings that holds a seizure.

    A seizure here is the last of the trials' classes, whatever its name. The patient's other
    recordings are dealt among the same folds, so that each recording is tested once.

    Args:
        trials: The trials of one patient, with the last class in at least two recordings.

    Returns:
        A fold for each recording with the last class, named after that recording.
    """
    trials = as_trials(trials)
    names = np.array([fold.name for fold in split_by_run(trials)])
    marked = np.isin(names, trials.run[_has_last_class(trials)])
    if (count := int(marked.sum())) < 2:
        raise InputError(
            f"a split by seizure needs at least 2 recordings with {trials.classes[-1]}, but there "
            f"are {count}; leave such patients out with data.min_seizures=2 or data.subjects"
        )
    held = [
        np.isin(trials.run, [name, *names[~marked][k::count]])
        for k, name in enumerate(names[marked])
    ]
    return [
        Fold(str(n), np.flatnonzero(~h), np.flatnonzero(h))
        for n, h in zip(names[marked], held, strict=True)
    ]


def split_by_recording(trials: Trials, *, n_folds: int = 4) -> list[Fold]:
    """Hold out whole recordings of patients whose other recordings are trained on.

    It scores a detector that is adapted to these very patients, and says nothing of new ones. The
    recordings with a seizure, which is the last class, are dealt out first, and then the others.

    Args:
        trials: The trials of one patient or several, with the last class in two recordings or more.
        n_folds: The most folds to make. There are never more than recordings with a seizure.

    Returns:
        The folds. Each trial is tested in exactly one.
    """
    trials = as_trials(trials)
    runs = numbered(trials.subject, trials.run)
    marked = np.unique(runs[_has_last_class(trials)])
    if (count := min(check_count("n_folds", n_folds, 2), len(marked))) < 2:
        raise InputError(
            f"a split by recording needs at least 2 recordings with {trials.classes[-1]}, but "
            f"there are {count}; add one, or to divide a long recording, pass split=stratified"
        )
    order = np.r_[marked, np.setdiff1d(runs, marked)]
    held = [np.isin(runs, order[k::count]) for k in range(count)]
    return [Fold(f"fold-{k}", np.flatnonzero(~h), np.flatnonzero(h)) for k, h in enumerate(held, 1)]


def _has_last_class(trials: Trials) -> np.ndarray:
    return (trials.y.reshape(len(trials), -1) == len(trials.classes) - 1).any(1).numpy()


def split_stratified(trials: Trials, *, n_folds: int = 5, seed: int = 0) -> list[Fold]:
    """Make folds with about equal shares of each class, and keep related trials together.

    What stays together in one fold is the largest unit that a label belongs to:

    - With several subjects, the subject.
    - With one subject whose recordings each hold a single class, the recording.
    - Otherwise the event, so that the windows of one labelled span stay together.

    A training window that overlaps a test window in time is dropped from that fold.

    Args:
        trials: The trials to split, or MNE ``Epochs``.
        n_folds: The number of folds, at least 2.
        seed: Seeds how the units are shuffled into folds.

    Returns:
        The folds. Each trial is tested in exactly one.
    """
    trials = as_trials(trials)
    folds = _stratified(trials, n_folds, seed)
    if empty := [fold.name for fold in folds if not len(fold.train)]:
        raise InputError(
            f"every window overlaps one that {empty[0]} tests, so none is left to train on; "
            "shorten the windows, raise n_folds or add recordings"
        )
    return folds


def _stratified(trials: Trials, n_folds: int, seed: int) -> list[Fold]:
    from sklearn.model_selection import StratifiedGroupKFold

    check_count("n_folds", n_folds, 2)
    unit, groups = _units(trials)
    y = trials._strata.numpy()
    names = trials.classes if trials.strata is None else range(y.max() + 1)
    fewest, name = min((len(set(groups[y == k])), str(names[k])) for k in set(y.tolist()))
    if len(set(groups)) < n_folds or fewest < 2:
        raise InputError(
            f"{len(set(groups))} {unit}s, {fewest} of them with the class {name}, cannot make "
            f"n_folds={n_folds} without one {unit} on both sides; each class needs at least 2, so "
            + ("lower split.n_folds" if fewest >= 2 else f"add {unit}s")
        )
    splitter = StratifiedGroupKFold(n_folds, shuffle=True, random_state=seed)
    with ignoring_warnings("The least populated class"):
        pairs = [pair for pair in splitter.split(y, y, groups) if len(pair[1])]
    return [
        Fold(f"fold-{number}", _without_overlap(trials, train, test), test)
        for number, (train, test) in enumerate(pairs, 1)
    ]


def validation_split(trials: Trials, fraction: float, seed: int) -> Fold:
    """Set about ``fraction`` of a training set aside: whole subjects, else runs, else events."""
    n_folds = max(2, round(1 / fraction))
    unit, groups = _units(trials)
    candidates = []
    n_runs = len(set(trials.run.tolist()))
    if unit == "event" and n_runs >= 3:
        candidates = split_by_run(trials, n_folds=min(n_folds, n_runs))
        np.random.default_rng(seed).shuffle(candidates)
    y = trials._strata.numpy()
    classes = set(y.tolist())

    def best(folds: list[Fold]) -> Fold | None:
        usable = [fold for fold in folds if set(y[fold.train].tolist()) == classes]
        return max(usable, key=lambda fold: len(set(y[fold.test].tolist())), default=None)

    fold = best(candidates)
    if fold is None and min(len(set(groups[y == k])) for k in classes) >= 2:
        most = max(len(set(groups[y == k])) for k in classes)
        fold = best(_stratified(trials, min(n_folds, most), seed))
    if fold is None:
        raise InputError(
            f"too few {unit}s are left in a training fold to set some aside for early stopping; "
            "pass trainer.validation_fraction=0 to tune without it, or add data"
        )
    return fold


def _hold_out(names: np.ndarray, n_folds: int | None, unit: str, other: str) -> list[Fold]:
    distinct = list(dict.fromkeys(names.tolist()))
    if len(distinct) < 2:
        raise InputError(
            f"a split by {unit} needs at least 2 {unit}s, but there is only {distinct[0]}; "
            f"add {unit}s or use {other}"
        )
    count = len(distinct) if n_folds is None else check_count("n_folds", n_folds, 2)
    if count > len(distinct):
        raise InputError(f"n_folds={count} is more than the {len(distinct)} {unit}s; lower it")
    folds = []
    for k in range(count):
        held = np.isin(names, distinct[k::count])
        name = distinct[k] if count == len(distinct) else f"fold-{k + 1}"
        folds.append(Fold(name, np.flatnonzero(~held), np.flatnonzero(held)))
    return folds


def _units(trials: Trials) -> tuple[str, Index]:
    if len(trials.subjects) > 1:
        return "subject", np.unique(trials.subject, return_inverse=True)[1]
    runs = np.unique(trials.run, return_inverse=True)[1]
    if is_constant_within(trials.y, runs):
        return "recording", runs
    return "event", numbered(runs, trials.event)


def _without_overlap(trials: Trials, train: Index, test: Index) -> Index:
    reach = (round(trials.windowing.duration * trials.sfreq) - 0.5) / trials.sfreq
    clear = np.ones(len(trials), dtype=bool)
    for subject, run in set(zip(trials.subject[test], trials.run[test], strict=True)):
        here = (trials.subject == subject) & (trials.run == run)
        tested, onsets = np.sort(trials.onset[test[here[test]]]), trials.onset[here]
        clear[here] = np.searchsorted(tested, onsets - reach) == np.searchsorted(
            tested, onsets + reach
        )
    return train[clear[train]]
