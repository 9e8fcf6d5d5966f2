"""Splits with one training set and one test set: by session, or as a data set prescribes."""

import re
from collections.abc import Sequence
from fnmatch import fnmatchcase

import numpy as np

from eegtorch.core.checks import check_count
from eegtorch.data._splits import Fold
from eegtorch.data._trials import Index, Trials
from eegtorch.data.datasets._subjects import as_list
from eegtorch.data.io._accepting import as_trials
from eegtorch.errors import InputError, choices

_TEST = re.compile(r"(?<![a-z])(test(ing)?|eval(uation)?)(?![a-z])", re.IGNORECASE)


def split_by_session(
    trials: Trials, *, n_train: int | None = None, order: Sequence[str] | None = None
) -> list[Fold]:
    """Train on each subject's earlier sessions, and test on all their later ones.

    Args:
        trials: Trials that each have a ``session``, or MNE ``Epochs`` with that column of metadata.
        n_train: How many sessions of each subject to train on; by default half, rounded up.
        order: The sessions' names from first to last. By default the numbers in the names decide,
            so names such as ``ses-pre`` and ``ses-post`` need this argument.

    Returns:
        A list of one fold, which is named after the tested sessions.
    """
    trials = as_trials(trials)
    if trials.session is None or not all(trials.session):
        run = trials.run[0 if trials.session is None else trials.session.tolist().index("")]
        raise InputError(
            f"{run} names no session; name the files as BIDS does, with ses-01, or say what names "
            "one, as in data.session_pattern='(T\\d+)', or use split=run"
        )
    later = np.zeros(len(trials), bool)
    for subject in trials.subjects:
        own = trials.subject == subject
        names = _in_order(sorted(set(trials.session[own].tolist())), order)
        count = -(-len(names) // 2) if n_train is None else check_count("n_train", n_train)
        if count >= len(names):
            raise InputError(
                f"{subject} has only {', '.join(names)}, so training on {count} leaves no later "
                "session to test; "
                + ("lower split.n_train" if len(names) > 1 else "use split=run")
                + ", or leave the subject out"
            )
        later |= own & np.isin(trials.session, names[count:])
    tested = _in_order(sorted(set(trials.session[later].tolist())), order)
    return [Fold(", ".join(tested), np.flatnonzero(~later), np.flatnonzero(later))]


def split_within_session(trials: Trials, *, n_folds: int = 5, seed: int = 42) -> list[Fold]:
    """Cross-validate within each session of each subject, as MOABB's evaluation does.

    The folds are stratified and shuffled by trial, so neighbouring trials lie on both sides. Use it
    to compare with published scores. It says little about another day.

    Args:
        trials: Cued trials with classes, or MNE ``Epochs``. Without sessions, each subject has one.
        n_folds: The number of folds in a session.
        seed: The ``random_state`` of MOABB's evaluation.

    Returns:
        The folds of all sessions. Each trains on the rest of its own session only.
    """
    from sklearn.model_selection import StratifiedKFold

    trials, folds = as_trials(trials), []
    if trials.windowing.cues is None or trials.regression:
        raise InputError("this split is for cued trials with classes; use split=stratified")
    sessions = np.full(len(trials), "") if trials.session is None else trials.session
    splitter = StratifiedKFold(check_count("n_folds", n_folds, 2), shuffle=True, random_state=seed)
    for subject, session in dict.fromkeys(
        zip(trials.subject.tolist(), sessions.tolist(), strict=True)
    ):
        own = np.flatnonzero((trials.subject == subject) & (sessions == session))
        y = trials.y.numpy()[own]
        if (fewest := np.bincount(y, minlength=len(trials.classes)).min()) < n_folds:
            raise InputError(
                f"{subject} has only {fewest} trials of a class in a session; lower "
                f"n_folds={n_folds}"
            )
        name = f"{subject}/" * (len(trials.subjects) > 1) + f"{session}/" * bool(session)
        pairs = enumerate(splitter.split(y, y), 1)
        folds += [Fold(f"{name}fold-{k}", own[train], own[test]) for k, (train, test) in pairs]
    return folds


def _in_order(names: list[str], order: Sequence[str] | None) -> list[str]:
    if order is not None:
        listed = [str(name).removeprefix("ses-") for name in as_list(order)]
        if missing := [name for name in names if name.removeprefix("ses-") not in listed]:
            raise InputError(f"split.order lacks the session {missing[0]}; list every one")
        return sorted(names, key=lambda name: listed.index(name.removeprefix("ses-")))
    numbers = {name: [int(digits) for digits in re.findall(r"\d+", name)] for name in names}
    # MOABB's names begin with their place. In others, words that differ may hide the true order.
    words = {re.sub(r"^\d.*|[\d_ -]+", "", name).lower() for name in names}
    if len(words) > 1 or len(set(map(tuple, numbers.values()))) < len(names):
        raise InputError(
            f"the names {', '.join(names)} do not say which session came first; list them from "
            "first to last, as in split.order=[ses-pre,ses-post]"
        )
    return sorted(names, key=numbers.__getitem__)


def in_order_of_time(trials: Trials, index: Index) -> Index:
    """One person's trials by session, recording and onset. Numbers in names count as numbers."""

    def natural(name: str) -> list[str]:
        return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", name)]

    def key(k: int) -> tuple[list[str], list[str], float]:
        session = "" if trials.session is None else trials.session[k]
        return natural(session), natural(trials.run[k]), trials.onset[k]

    return np.array(sorted(index.tolist(), key=key), np.intp)


def split_fixed(
    trials: Trials, *, test: Sequence[str] | None = None, train: Sequence[str] | None = None
) -> list[Fold]:
    """Make one split whose test set you name, such as that of a competition.

    Args:
        trials: The trials to split, or MNE ``Epochs``.
        test: The subjects, sessions, corpora or recordings to test on, by name or by a glob such as
            ``*E.gdf``. By default the recordings with the word ``test`` or ``eval`` in their path.
        train: Those to train on, named in the same way; by default all that are not tested.

    Returns:
        A list of one fold, named ``test``.
    """
    trials = as_trials(trials)
    if test is not None:
        held = _matching(trials, "test", test)
    elif not (held := np.array([bool(_TEST.search(run)) for run in trials.run])).any():
        raise InputError(
            f"no recording has test or eval in its path, as {trials.run[0]} has not; name the "
            "subjects, sessions or files to test, as in split.test=[sub-07,sub-08]"
        )
    kept = ~held if train is None else _matching(trials, "train", train)
    if (kept & held).any():
        raise InputError(
            f"split.train and split.test both take {trials.run[kept & held][0]}; narrow one of them"
        )
    if not kept.any():
        raise InputError("split.test takes every recording, and leaves none to train on; narrow it")
    return [Fold("test", np.flatnonzero(kept), np.flatnonzero(held))]


def _matching(trials: Trials, key: str, patterns: Sequence[str]) -> np.ndarray:
    columns = [
        c for c in (trials.subject, trials.session, trials.corpus, trials.run) if c is not None
    ]
    known = [sorted(set(column.tolist())) for column in columns]
    found = np.zeros(len(trials), bool)
    for pattern in map(str, as_list(patterns) or [""]):
        hits = [[name for name in names if _matches(name, pattern)] for names in known]
        if not any(hits):
            every = [name for names in known for name in names]
            raise InputError(
                f"split.{key} has {pattern!r}, which names nothing; {choices(pattern, every)}"
            )
        for column, names in zip(columns, hits, strict=True):
            found |= np.isin(column, names)
    return found


def _matches(name: str, pattern: str) -> bool:
    """The whole name, or a folder or the file in it."""
    return any(
        part == pattern or fnmatchcase(part, pattern) for part in (name, *name.split("/")) if part
    )
