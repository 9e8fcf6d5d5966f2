"""Data sets that a user collects, and several folders as one."""

import dataclasses
import pickle
import shutil

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from eegtorch import data
from eegtorch.core.deferred import Deferred
from eegtorch.errors import InputError

EVENTS = ["left", "right"]


def day(seed):
    return data.simulate_motor_imagery(n_trials=6, seed=seed)


def test_own_recordings_give_what_the_folder_gives(own_folder):
    files = sorted(own_folder.glob("*/*.edf"))
    sources = (data.Source(f.parent.name, f.name, data.open_recording(f)) for f in files)
    found, expected = data.collect_trials(sources, EVENTS), data.load_folder(own_folder, EVENTS)
    assert found.x.equal(expected.x)
    assert found.y.equal(expected.y)
    assert (found.subject == expected.subject).all()


def test_gaps_copies_and_memory_are_handled_for_them():
    first, second = day(0), day(1)
    cue, signal = second.events[2], second.signal.clone()
    signal[3, round((cue.onset + 1) * second.sfreq)] = torch.nan
    recordings = [first, dataclasses.replace(second, signal=signal), first.resample(100)]
    recordings[0] = data.to_mne(first)
    sources = [data.Source("P1", f"day{k}", one) for k, one in enumerate(recordings)]
    with pytest.warns(UserWarning, match="cop|gap") as caught:
        trials = data.collect_trials(sources, EVENTS, memory=0)
    assert len(caught) == 2
    assert not isinstance(trials.x, torch.Tensor)
    assert len(set(trials.run)) == 2
    assert (trials.run == "day1").sum() == 5
    assert trials.read().isfinite().all()


@pytest.mark.parametrize(
    ("sources", "message"),
    [
        ([], "no recording"),
        ([day(0)], "wrap each in data.Source"),
        ([data.Source("P", "a", day(0)), data.Source("P", "a", day(1))], "two sources"),
        ([data.Source("P", "a", day(0), {"up": "left"})], "list them in events"),
        ([data.Source("P", "a", np.zeros((2, 9)))], "For an array"),
    ],
)
def test_bad_sources_are_named(sources, message):
    with pytest.raises(InputError, match=message):
        data.collect_trials(sources, EVENTS)


@pytest.fixture
def two_labs(own_folder, tmp_path):
    shutil.copytree(own_folder / "p0", tmp_path / "north/p0")
    shutil.copytree(own_folder / "p1", tmp_path / "south/p1")
    return [tmp_path / "north", tmp_path / "south"]


def test_several_folders_are_corpora(own_folder, two_labs):
    found, whole = data.load_folder(two_labs, EVENTS), data.load_folder(own_folder, EVENTS)
    assert found.x.equal(whole.x)
    assert found.subjects == ["north/p0", "south/p1"]
    assert [fold.name for fold in data.split_by_corpus(found)] == ["north", "south"]
    assert data.load_folder(two_labs, EVENTS, subjects=["south/p1"]).x.equal(whole.x[36:])


def test_a_name_in_both_folders_draws_a_warning(two_labs):
    (two_labs[1] / "p1").rename(two_labs[1] / "p0")
    with pytest.warns(UserWarning, match="p0 in one folder of root and in another"):
        data.load_folder(two_labs, EVENTS)


def test_each_folder_gives_its_own_peoples_targets(two_labs):
    (two_labs[0] / "participants.tsv").write_text("participant_id\tgroup\np0\tpatient\n")
    with pytest.raises(InputError, match=r"south has no participants\.tsv with group"):
        data.load_folder(two_labs, EVENTS, target="group")
    (two_labs[1] / "participants.tsv").write_text("participant_id\tgroup\np1\tcontrol\n")
    trials = data.load_folder(two_labs, EVENTS, target="group")
    assert [trials.classes[k] for k in trials.y[[0, -1]]] == ["patient", "control"]


@given(st.lists(st.integers(0, 9), max_size=12), st.slices(12), st.booleans())
def test_a_stand_in_is_indexed_and_pickled_like_its_tensor(rows, part, is_portable):
    x = torch.arange(60.0).reshape(10, 2, 3)
    part = slice(part.start, part.stop, abs(part.step or 1))
    some = Deferred(x.__getitem__, 10, x[:0], is_portable=is_portable)[np.array(rows, int)][part]
    expected = x[torch.tensor(rows, dtype=torch.long)][part]
    assert (some.shape, some.nbytes) == (expected.shape, expected.nbytes)
    assert torch.cat([x[:0], *some.split(4)]).equal(expected)
    copy = pickle.loads(pickle.dumps(some))
    assert (copy.read() if is_portable else copy).equal(expected)
