import shutil

import numpy as np
import pytest
import torch
from omegaconf import OmegaConf

from eegtorch import data, spatial, training
from eegtorch.errors import InputError
from eegtorch.training.engine._sampling import BalancedBatches
from tests.seizures import simulated

OPTIONS = {"window": 12, "step": 3, "sfreq": 128, "shortest": 6}


@pytest.fixture(scope="module")
def trials(hospitals):
    return data.load_seizures(hospitals, random_crops=True, **OPTIONS)


def test_subjects_and_runs_of_the_same_name_stay_distinct(trials, hospitals):
    names = ["calm", "north", "south é"]
    assert trials.subjects == [f"{name}/sub-{k}" for name in names for k in (1, 2)]
    assert len(trials.timelines) == 12
    alone = data.load_seizures(hospitals[1], **OPTIONS)
    assert alone.corpus is None
    assert trials[trials.corpus == "south é"].read().equal(alone.x)
    chosen = data.load_seizures(hospitals, subjects=["north/2", "calm/sub-1"], **OPTIONS)
    assert chosen.subjects == ["calm/sub-1", "north/sub-2"]


def test_each_corpus_is_left_out_whole(trials):
    folds = data.split_by_corpus(trials)
    assert [fold.name for fold in folds] == ["north", "south é", "calm"]
    for name, train, test in folds:
        assert set(trials.corpus[test]) == {name}
        assert name not in trials.corpus[train]
    with pytest.raises(InputError, match=r"at least 2 corpora; give .* data.root=\[A,B\]"):
        data.split_by_corpus(trials[folds[0].test])


def test_folders_of_one_name_are_told_apart_by_their_parents(hospitals, tmp_path):
    roots = [shutil.copytree(hospitals[k], tmp_path / name / "bids") for k, name in enumerate("ab")]
    assert set(data.load_seizures(roots, **OPTIONS).corpus) == {"a-bids", "b-bids"}


def test_folders_that_no_parent_tells_apart_are_refused(tmp_path):
    with pytest.raises(InputError, match="rename a folder"):
        data.load_seizures([tmp_path / name for name in ("a-b/c", "a/b-c", "x/c", "a-b-c")])


def test_the_same_people_cannot_come_twice(hospitals, tmp_path):
    north = hospitals[0]
    for roots, message in (
        ([north, north / "sub-1"], "hold the same recordings"),
        ([north, shutil.copytree(north, tmp_path / "again")], "same"),
        ([], "a list of folders"),
    ):
        with pytest.raises(InputError, match=message):
            data.load_seizures(roots, **OPTIONS)
    with pytest.raises(InputError, match="CORPUS/SUBJECT"):
        data.load_seizures(hospitals, subjects=[1])


def test_a_short_recording_is_mirrored_to_fill_its_window(trials):
    short = trials[trials.run == "north/sub-1/eeg/sub-1_run-1_eeg.edf"]
    x = short.read()[0].numpy()
    assert (len(short), short.y.tolist()) == (1, [1])
    assert np.array_equal(x, np.pad(x[:, : 7 * 128], [(0, 0), (0, 5 * 128)], "reflect"))


@pytest.mark.parametrize("memory", [0, 1])
def test_crops_lie_anywhere_within_half_a_step(hospitals, memory):
    trials = data.load_seizures(hospitals[:1], random_crops=True, memory=memory, **OPTIONS)
    source = simulated(210, [(150, 170)], 10)
    whole = spatial.bipolar(source.signal, ["Fp1-F7"], source.channels)[0].unfold(0, 32, 1)
    for window, limits in ((0, (0, 192)), (10, (3648, 4032)), (66, (25152, 25344))):
        crops = trials._crops(torch.full((150,), window))[:, 0, :32]
        distance, starts = torch.cdist(1e6 * crops, 1e6 * whole).min(1)
        assert distance.max() < 0.5
        assert (starts.min(), starts.max()) == pytest.approx(limits, abs=20)
        assert limits[0] <= starts.min() <= starts.max() <= limits[1]
    assert trials.read().equal(trials.read())


def test_every_batch_is_even_by_class_then_corpus_then_subject(trials):
    batches = list(BalancedBatches(trials, 480, 24, seed=0))
    assert len(batches) == 20
    for index in batches:
        batch = trials[index.numpy()]
        for label, counts in ((0, [2] * 6), (1, [3] * 4)):
            own = batch.subject[batch.y.numpy() == label]
            assert np.unique(own, return_counts=True)[1].tolist() == counts
    uneven = trials[trials.subject != "north/sub-1"]
    index = torch.cat(list(BalancedBatches(uneven, 480, 24, seed=0))).numpy()
    assert (uneven.subject[index][uneven.y[index] == 1] == "north/sub-2").mean() == 0.5


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("[a,b c, /d/é (1)]", ["a", "b c", "/d/é (1)"]),
        ("['a,b',\"c]\",${x}]", ["a,b", "c]", "${x}"]),
        ("'[a,b]'", "[a,b]"),
    ],
)
def test_a_list_of_folders_is_taken_as_typed(typed, meant):
    config = training.compose_config(["experiment=hospitals", f"data.root={typed}"])
    assert OmegaConf.to_container(config.data, resolve=True)["root"] == meant
