"""Seizures labelled by the second: the data, its splices, and a whole run."""

import json

import numpy as np
import pytest
import torch

from eegtorch import data, inference, models
from eegtorch.cli import main
from eegtorch.errors import InputError
from eegtorch.training.augment._imitating import _KINDS
from eegtorch.training.augment._splicing import SpliceOptions, Splices
from tests.files import write_edf
from tests.seizures import simulated

OPTIONS = {
    "frame": 1,
    "window": 72,
    "step": 12,
    "sfreq": 96,
    "montage": ["Fp1-F7", "F7-T7", "F8-T8"],
}
PLAIN = dict.fromkeys(["tilt", "discharges", "background", "amplify", "imitations", "artifacts"], 0)


@pytest.fixture(scope="module")
def trials(hospitals):
    return data.load_seizures(hospitals, **OPTIONS)


def test_the_middles_of_the_windows_label_each_second_once(trials):
    own = trials[trials.run == "north/sub-2/eeg/sub-2_run-0_eeg.edf"]
    assert own.y[:, 30:42].flatten().tolist() == [*[0] * 150, *[1] * 40, *[0] * 20, *[-100] * 6]
    assert own.onset[:2].tolist() == [-30, -18]
    assert not own.read()[0, :, : 30 * 96].diff().any()


@pytest.mark.parametrize("seed", range(4))
def test_splices_carry_their_labels_along(trials, seed):
    """The planted rhythm of 5 Hz is in the seconds labelled as a seizure, and in no others."""
    torch.manual_seed(seed)
    splices = Splices(trials, SpliceOptions(subsets=0, **PLAIN))
    x, y = splices(torch.arange(0, len(trials), 2), trials.read)
    power = torch.fft.rfft(x[:, 1].unflatten(1, (-1, 96))).abs()[..., 3:8].square().sum(-1).sqrt()
    inner, own = (y[:, :-4] == y[:, 4:]) & (y[:, :-4] == y[:, 2:-2]), y[:, 2:-2]
    calm, seizure = (power[:, 2:-2][inner & (own == k)] for k in (0, 1))
    assert seizure.quantile(0.02) > calm.quantile(0.98)
    assert not power[:, 2:-2][inner & (own < 0)].any()
    assert ((y[:, :-1] == 0) & (y[:, 1:] == 1)).any()


def test_a_clip_that_is_all_seizure_gets_an_onset_from_its_own_patient(trials):
    rows = np.flatnonzero(trials.subject == "north/sub-1")
    own, asked = trials[trials.onset < 60], set()
    clip = np.flatnonzero(own.run == "north/sub-1/eeg/sub-1_run-1_eeg.edf")
    splices = Splices(own, SpliceOptions(joins=1, **PLAIN))
    _, y = splices(torch.tensor(clip).repeat(8), lambda k: asked.update(k.tolist()) or own.read(k))
    assert all(set(row) == {0, 1} for row in y.tolist())
    assert set(own.subject[list(asked)]) == set(trials.subject[rows])


def test_subsets_go_down_to_one_pair_and_every_disturbance_is_finite(trials):
    splices = Splices(trials, SpliceOptions(seconds=6, imitations=1, artifacts=1, discharges=1))
    batches = [splices(torch.arange(0, len(trials), 13), trials.read)[0] for _ in range(40)]
    assert {x.shape[1] for x in batches} == {1, 2, 3}
    assert all(x.isfinite().all() and x.abs().max() < 0.1 for x in batches)


def test_simulated_deep_sleep_is_slow_and_a_simulated_flicker_is_a_line():
    kinds, time = {kind.__name__: kind for kind in _KINDS}, torch.arange(3456) / 96
    for _ in range(5):
        slow, line = (
            torch.fft.rfft(kinds[name](torch.zeros(4, 3456), time, 96)).abs().square().sum(0)
            for name in ("_slow_waves", "_photic")
        )
        assert slow[: 4 * 36].sum() > 0.5 * slow.sum()
        assert line.topk(12).values.sum() > 0.8 * line.sum()


def test_splices_are_refused_for_windows(hospitals):
    with pytest.raises(InputError, match=r"data\.frame"):
        Splices(data.load_seizures(hospitals[0]), SpliceOptions())
    with pytest.raises(InputError, match=r"trainer\.splices\.joins"):
        SpliceOptions(joins=2)


def test_the_recipe_for_whole_corpora_learns_long_recordings_and_scores_as_szcore(corpus, tmp_path):
    options = ["experiment=full_corpora", f"data.root={corpus}", f"output={tmp_path}/run"]
    options += ["split.n_folds=2", "alarms_per_hour=null", "trainer.num_workers=0", "data.memory=0"]
    options += ["trainer.max_epochs=8", "trainer.sample_size=64", "trainer.batch_size=8"]
    options += [
        "trainer.splices.seconds=24",
        "data.montage=[Fp1-F7,F7-T7,Fp2-F8]",
        "trainer.lr=0.01",
    ]
    assert main(["train", *options, "detection.threshold=0.6"]) == 0
    metrics = json.loads((tmp_path / "run/metrics.json").read_bytes())
    assert (metrics["detection"]["n_recordings"], metrics["detection"]["events"]["f1"]) == (2, 1)
    file = write_edf(tmp_path / "new.edf", simulated(200, [(80, 120)], seed=99))
    model = models.load(tmp_path / "run/models/all")
    (event,) = inference.predict(model, data.open_recording(file)).events(model.detection)
    assert event[:2] == pytest.approx((80, 40), abs=6)
