from dataclasses import replace

import numpy as np
import pytest
import torch
from sklearn.neighbors import KNeighborsClassifier

from eegtorch.data import Trials, split_by_run, split_by_subject, split_stratified
from eegtorch.data._splits import validation_split
from eegtorch.errors import InputError
from eegtorch.models import Windowing


def windows(n_subjects, n_runs, n_events, label_of, seed=0):
    """Overlapping windows, four an event, with a random label for each subject, run or event.

    Their only feature is where they lie, so a nearest neighbour is right only through a leak.
    """
    subject, run, event, k = np.indices((n_subjects, n_runs, n_events, 4)).reshape(4, -1)
    unit = {"subject": subject, "run": subject * n_runs + run}.get(label_of)
    unit = (subject * n_runs + run) * n_events + event if unit is None else unit
    labels = np.random.default_rng(seed).permutation(unit.max() + 1) % 2
    onset = 4.0 * event + k
    place = 1e5 * subject + 1e3 * run + onset
    return Trials(
        x=torch.from_numpy(place).view(-1, 1, 1).expand(-1, 1, 20),
        y=torch.from_numpy(labels[unit]),
        subject=subject.astype(str),
        run=run.astype(str),
        onset=onset,
        event=event,
        channels=["Cz"],
        sfreq=10.0,
        classes=["a", "b"],
        windowing=Windowing(2.0, step=1.0),
    )


@pytest.mark.parametrize(
    ("shape", "label_of", "split"),
    [
        ((80, 1, 2), "subject", split_stratified),
        ((80, 1, 2), "subject", lambda trials: split_by_subject(trials, n_folds=5)),
        ((1, 80, 2), "run", split_stratified),
        ((1, 80, 2), "run", lambda trials: split_by_run(trials, n_folds=4)),
        ((1, 2, 60), "event", split_stratified),
    ],
)
def test_random_labels_give_chance(shape, label_of, split):
    trials = windows(*shape, label_of)
    x, y, hits = trials.x[:, 0].numpy(), trials.y.numpy(), []
    folds = split(trials)
    for _, train, test in folds:
        hits.extend(KNeighborsClassifier(1).fit(x[train], y[train]).predict(x[test]) == y[test])
    assert sorted(np.concatenate([fold.test for fold in folds])) == list(range(len(trials)))
    assert 0.3 < np.mean(hits) < 0.7


@pytest.mark.parametrize("seed", range(5))
def test_no_training_window_shares_a_sample_with_a_test_window(seed):
    trials = windows(1, 2, 10, "event", seed)
    place = trials.x[:, 0, 0].numpy()
    for _, train, test in [
        *split_stratified(trials, seed=seed),
        validation_split(trials, 0.2, seed),
    ]:
        distance = np.abs(place[:, None] - place[test]).min(1)
        assert train.tolist() == np.flatnonzero(distance >= 2).tolist()
        assert trials.y[test].float().mean() == 0.5


def test_validation_holds_out_the_largest_unit_there_is():
    for trials, unit in (
        (windows(4, 3, 4, "event"), "subject"),
        (windows(1, 5, 6, "event"), "run"),
    ):
        _, train, test = validation_split(trials, 0.2, 0)
        names = getattr(trials, unit)
        assert len(set(names[test])) == 1
        assert not set(names[train]) & set(names[test])


def test_a_split_that_would_leak_or_cannot_be_made_is_refused():
    with pytest.raises(InputError, match="on both sides"):
        split_by_run(windows(3, 3, 2, "subject"))
    with pytest.raises(InputError, match=r"at least 2 runs.*split=stratified"):
        split_by_run(windows(1, 1, 8, "event"))
    with pytest.raises(InputError, match="2 recordings, 1 of them"):
        split_stratified(windows(1, 2, 8, "run"))
    with pytest.raises(InputError, match="validation_fraction=0"):
        validation_split(windows(2, 1, 8, "subject"), 0.2, 0)


def test_windows_that_all_overlap_are_refused_and_not_left_without_a_training_set():
    trials = windows(1, 1, 6, "event")
    with pytest.raises(InputError, match="none is left to train on"):
        split_stratified(replace(trials, onset=trials.onset / 100), n_folds=2)
