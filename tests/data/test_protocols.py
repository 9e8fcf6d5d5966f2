"""Sessions, and the splits with one training set and one test set."""

from pathlib import Path

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from eegtorch import data, models
from eegtorch.data.datasets._subjects import find_session
from eegtorch.errors import InputError


def trials_of(runs, sessions=None):
    count = len(runs)
    return data.Trials(
        x=torch.zeros(count, 1, 4),
        y=torch.arange(count) % 2,
        subject=[run.split("/")[0] for run in runs],
        run=runs,
        onset=np.zeros(count),
        event=np.arange(count),
        channels=["Cz"],
        sfreq=4,
        classes=["a", "b"],
        windowing=models.Windowing(1),
        session=sessions,
    )


@pytest.mark.parametrize(
    ("path", "pattern", "session"),
    [
        ("sub-01/ses-pre/eeg/sub-01_ses-pre_task-a_eeg.edf", None, "ses-pre"),
        ("sub-01/sub-01_ses-02-epo.fif", None, "ses-02"),
        ("anna/Day 3/run1.edf", None, "Day 3"),
        ("anna/session10_run2.gdf", None, "session10"),
        ("anna/monday1_responses-2.edf", None, ""),
        ("B0104E.gdf", r"B\d\d(\d\d)", "04"),
    ],
)
def test_a_path_names_its_session(path, pattern, session):
    assert find_session(Path(path), pattern) == session


@given(
    st.lists(st.sets(st.integers(0, 30), min_size=2, max_size=6), min_size=1, max_size=3),
    st.randoms(),
)
def test_every_tested_session_is_later_than_all_that_train(people, random):
    days = [(f"p{k}", day) for k, own in enumerate(people) for day in own] * 2
    random.shuffle(days)
    trials = trials_of([f"{p}/{day}" for p, day in days], [f"ses-{day}" for _, day in days])
    (fold,) = data.split_by_session(trials)
    assert sorted([*fold.train, *fold.test]) == list(range(len(days)))
    for k, own in enumerate(people):
        train, test = ({days[i][1] for i in side if days[i][0] == f"p{k}"} for side in fold[1:])
        assert max(train) < min(test)
        assert len(test) == len(own) // 2


def test_words_need_an_order_and_moabbs_names_do_not():
    words = trials_of(["a/1", "a/2"], ["ses-post", "ses-pre"])
    with pytest.raises(InputError, match="which session came first"):
        data.split_by_session(words)
    with pytest.raises(InputError, match="which session came first"):
        data.split_by_session(trials_of(["a/1", "a/2"], ["ses-post1", "ses-pre2"]))
    assert data.split_by_session(words, order=["pre", "ses-post"])[0].test.tolist() == [0]
    assert data.split_by_session(trials_of(["a/1", "a/2"], ["1test", "0train"]))[0].name == "1test"


@pytest.mark.parametrize(
    ("sessions", "options", "message"),
    [
        (None, {}, "a/1 names no session"),
        (["ses-1", ""], {}, "a/2 names no session"),
        (["ses-1", "ses-1"], {}, "has only ses-1"),
        (["ses-1", "ses-2"], {"n_train": 2}, "lower split.n_train"),
        (["ses-1", "ses-2"], {"order": ["ses-1"]}, "lacks the session ses-2"),
    ],
)
def test_sessions_that_cannot_be_split(sessions, options, message):
    with pytest.raises(InputError, match=message):
        data.split_by_session(trials_of(["a/1", "a/2"], sessions), **options)


RUNS = ["a/train/A01T.gdf", "a/test/A01E.gdf", "b/latest/A02T.gdf", "b/eval_1/A02E.gdf"]


@pytest.mark.parametrize(
    ("options", "train", "test"),
    [
        ({}, [0, 2], [1, 3]),
        ({"test": "*E.gdf"}, [0, 2], [1, 3]),
        ({"test": ["b"]}, [0, 1], [2, 3]),
        ({"test": ["s2"], "train": ["A01T.gdf"]}, [0], [3]),
    ],
)
def test_a_fixed_split_takes_what_is_named(options, train, test):
    (fold,) = data.split_fixed(trials_of(RUNS, ["s1", "s1", "s1", "s2"]), **options)
    assert (fold.train.tolist(), fold.test.tolist()) == (train, test)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"test": ["a", "c"]}, "'c', which names nothing"),
        ({"test": []}, "names nothing"),
        ({"test": ["a"], "train": ["*T.gdf"]}, "both take a/train"),
        ({"test": ["*"]}, "leaves none"),
    ],
)
def test_a_wrong_fixed_split_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        data.split_fixed(trials_of(RUNS), **options)


def test_sessions_go_through_mne_and_back():
    trials = trials_of(["a/1", "a/2"], ["ses-1", "ses-2"])
    assert data.from_mne(data.to_mne(trials)).session.tolist() == ["ses-1", "ses-2"]


def test_the_key_presses_are_the_competitions(recordings):
    trials = data.load_key_presses(recordings / "bcicii_iv")
    assert (trials.x.shape, trials.sfreq, trials.y.bincount().tolist()) == (
        (316, 28, 50),
        100,
        [159, 157],
    )
    # The hemisphere opposite the hand grows more negative.
    c3, c4 = (trials.x[:, trials.channels.index(name)] for name in ("C3", "C4"))
    drift = (c3 - c4)[:, -10:].mean(1) - (c3 - c4)[:, :10].mean(1)
    assert 1e-6 < drift[trials.y == 0].mean() - drift[trials.y == 1].mean() < 1e-4
