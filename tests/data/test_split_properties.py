"""Nothing leaks, whatever the shape of a study."""

from functools import partial

import numpy as np
import pytest
import torch
from hypothesis import given, reject, settings
from hypothesis import strategies as st

from eegtorch import data
from eegtorch.data._splits import validation_split
from eegtorch.errors import InputError
from eegtorch.models import Windowing

SIZE, SFREQ = 20, 10.0


@st.composite
def studies(draw, subjects):
    """Uneven subjects and runs, in any order. Windows overlap within events and between them.

    Every sample of the study has a value of its own, so a shared value is a shared sample.
    """
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    n_classes, step = draw(st.integers(2, 3)), draw(st.integers(1, 30))
    one_class_a_run, rows = draw(st.booleans()), []
    for subject in range(draw(subjects)):
        for run in range(draw(st.integers(1, 8))):
            label, start = rng.integers(n_classes), 0
            for event in range(rng.integers(2, 12)):
                label = label if one_class_a_run else rng.integers(n_classes)
                for _ in range(rng.integers(1, 4)):
                    rows.append((subject, run, event, label, start))
                    start += step
    subject, run, event, y, start = rng.permutation(rows).T
    first = 1e6 * subject + 1e4 * run + start
    return data.Trials(
        x=torch.from_numpy(first[:, None, None] + np.arange(SIZE)),
        y=torch.from_numpy(y),
        subject=subject.astype(str),
        run=run.astype(str),  # the same names for every subject
        onset=start / SFREQ,
        event=event,
        channels=["Cz"],
        sfreq=SFREQ,
        classes=list("abc"[:n_classes]),
        windowing=Windowing(SIZE / SFREQ, step=step / SFREQ),
    )


def made(split, *arguments):
    try:
        return split(*arguments)
    except InputError:  # too small a study for this split
        reject()


def assert_apart(trials, fold, *columns):
    sides = trials[fold.train], trials[fold.test]
    assert all(map(len, sides))
    assert not np.intersect1d(*(side.x for side in sides)).size
    train, test = (set(zip(*(getattr(s, c) for c in columns), strict=True)) for s in sides)
    assert not train & test


def unit_of(trials):
    """The most that a label may belong to."""
    if len(trials.subjects) > 1:
        return ["subject"]
    is_mixed = any(len(set(trials.y[trials.run == run].tolist())) > 1 for run in set(trials.run))
    return ["run", "event"] if is_mixed else ["run"]


@pytest.mark.parametrize(
    ("split", "subjects", "unit"),
    [
        (data.split_by_run, st.just(1), ["run"]),
        (partial(data.split_by_run, n_folds=3), st.just(1), ["run"]),
        (data.split_by_seizure, st.just(1), ["run"]),
        (data.split_by_subject, st.integers(2, 5), ["subject"]),
        (partial(data.split_by_subject, n_folds=2), st.integers(2, 5), ["subject"]),
        (partial(data.split_stratified, n_folds=3), st.just(1), None),
        (partial(data.split_stratified, n_folds=2, seed=1), st.integers(2, 5), None),
    ],
)
@given(st.data())
def test_each_trial_is_tested_once_and_apart_from_its_kin(split, subjects, unit, drawn):
    trials = drawn.draw(studies(subjects))
    folds = made(split, trials)
    assert sorted(np.concatenate([fold.test for fold in folds])) == list(range(len(trials)))
    for fold in folds:
        assert_apart(trials, fold, *(unit or unit_of(trials)))


@settings(max_examples=100)
@given(studies(st.sampled_from([1, 1, 2, 4])), st.floats(0.05, 0.5), st.integers(0, 9))
def test_validation_trials_are_apart_and_leave_every_class_to_train_on(trials, fraction, seed):
    fold = made(validation_split, trials, fraction, seed)
    assert_apart(trials, fold, *unit_of(trials))
    assert set(trials.y[fold.train].tolist()) == set(trials.y.tolist())
