"""Labels for whole recordings, columns of events, and trials that are kept in a file."""

import dataclasses
import pickle

import numpy as np
import pytest
import torch

from eegtorch import data
from eegtorch.errors import InputError
from tests.files import simulated, write_edf

PEOPLE = "participant_id\tGroup\tage (years)\nsub-1\tPD\t61\nsub-2\tHC\t58,5\nsub-3\tnone\tn/a\n"


def write(root, *paths):
    for seed, path in enumerate(paths):
        write_edf(root / path, simulated(["C3", "C4"], 12, seed=seed))
    return root


@pytest.fixture
def bids(tmp_path):
    (tmp_path / "participants.tsv").write_text(PEOPLE)
    return write(tmp_path, *(f"sub-{k}/eeg/sub-{k}_task-a_eeg.edf" for k in (1, 2, 3)))


def labels(trials):
    values = trials.y.tolist() if trials.regression else [trials.classes[k] for k in trials.y]
    return sorted(set(zip(trials.subject.tolist(), values, strict=True)))


def test_folders_are_classes_and_not_people(tmp_path):
    names = [
        "ill/P01_run1",
        "ill/P01_run2",
        "ill/anna/rest",
        "well/ben_EC",
        "well/ben_EO",
        "well/sub-9_eeg",
    ]
    write(tmp_path, *(f"{name}.edf" for name in names))
    trials = data.load_folder(tmp_path, None, window=4, target="folder")
    assert labels(trials) == [("P01", "ill"), ("anna", "ill"), ("ben", "well"), ("sub-9", "well")]
    assert trials.onset.tolist() == [0, 4, 8] * 6
    assert trials.windowing.cues is None


def test_numbered_namesakes_draw_a_warning(tmp_path):
    write(tmp_path, "ill/anna_1.edf", "ill/anna_2.edf", "ill/ben_1.edf", "well/cleo.edf")
    with pytest.warns(UserWarning, match="2 files whose names begin with anna"):
        data.load_folder(tmp_path, None, window=4, target="folder")


def test_a_column_of_participants_with_the_users_names(bids):
    trials = data.load_folder(
        bids, None, window=4, target="group", classes={"none": "well", "PD": "ill"}
    )
    assert (trials.classes, labels(trials)) == (
        ["well", "ill"],
        [("sub-1", "ill"), ("sub-3", "well")],
    )
    with pytest.warns(UserWarning, match="left out 1 recordings without a value of age"):
        ages = data.load_folder(bids, ["a"], tmin=0, tmax=1, target="age", regression=True)
    assert (ages.classes, labels(ages)) == (["age"], [("sub-1", 61), ("sub-2", 58.5)])
    assert ages.windowing.cues == ("a",)


def test_a_column_of_the_events_labels_each_trial(tmp_path):
    write(tmp_path, "run_eeg.edf")
    rows = [
        "onset\ttrial_type\thand\trt",
        "1.004\tgo\tL\t0.5",
        "4\tgo\tR\tn/a",
        "6\tstop\tL\t9",
        "8\tgo\tR\t0.25",
    ]
    (tmp_path / "run_events.tsv").write_text("\n".join(rows))
    hands = data.load_folder(tmp_path, ["go"], tmin=-0.5, tmax=1, target="hand")
    assert [hands.classes[k] for k in hands.y] == ["L", "R", "R"]
    with pytest.warns(UserWarning, match="left out 1 trials"):
        times = data.load_folder(tmp_path, ["go"], tmin=-0.5, tmax=1, target="rt", regression=True)
    assert (times.y.tolist(), times.x.equal(hands.x[[0, 2]])) == ([0.5, 0.25], True)
    with pytest.raises(InputError, match="name the events to cut at"):
        data.load_folder(tmp_path, None, window=2, target="hand")


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (PEOPLE, {"target": "gruop"}, "is no column.*group"),
        (PEOPLE, {"target": "group", "classes": ["PD", "AD"]}, "nothing has group=AD"),
        (PEOPLE, {"target": "group", "classes": ["PD"]}, "nothing to tell apart"),
        (PEOPLE, {"target": "group", "regression": True}, "HC, which is no number"),
        (PEOPLE.replace("n/a", "40"), {"target": "age"}, "looks like a quantity"),
        (PEOPLE.replace("sub-2", "sub-4"), {"target": "group"}, "no row for sub-2"),
        (PEOPLE + "1\tHC\t3\n", {"target": "group"}, "two values"),
        (PEOPLE.replace("none", "HC"), {"target": "group", "window": None}, "say how to cut"),
        (
            PEOPLE.replace("none", "pd."),
            {"target": "group", "classes": ["PD", "HC"]},
            "both PD and pd",
        ),
        (PEOPLE, {"regression": True}, "name one"),
    ],
)
def test_a_wrong_target_is_refused(table, options, message, bids):
    (bids / "participants.tsv").write_text(table)
    with pytest.raises(InputError, match=message):
        data.load_folder(bids, None, **{"window": 4} | options)


def test_trials_in_a_file_are_those_in_memory(tmp_path):
    first = simulated(["C3", "Cz", "C4"], seed=1)
    write_edf(tmp_path / "1.edf", first)
    write_edf(tmp_path / "2.edf", dataclasses.replace(first, signal=first.signal.flip(1)))
    (tmp_path / "2_channels.tsv").write_text("name\tstatus\nC3\tgood\nCz\tbad\nC4\tgood\n")
    with pytest.warns(UserWarning, match="marked bad"):
        held, spilled = (data.load_folder(tmp_path, ["a", "b"], memory=m) for m in (None, 1e-5))
    assert not isinstance(spilled.x, torch.Tensor)
    assert (spilled.channels, spilled.x.shape) == (["C3", "C4"], held.x.shape)
    index = np.array([7, 0, 3, 3, 5])
    assert spilled[index][1:].read().equal(held.x[index[1:]])
    assert pickle.loads(pickle.dumps(spilled[index])).x.equal(held.x[index])
