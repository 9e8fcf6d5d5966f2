import pickle

import edfio
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from eegtorch import data, spatial
from eegtorch.data import Event, Recording
from eegtorch.data.internal import RandomCrops
from eegtorch.errors import InputError
from tests.bursts import bursts, write_people
from tests.compare import assert_near
from tests.files import simulated, write_csv, write_edf, write_fif

SIZES = {"frame": 1.0, "window": 8.0, "context": 2.0}


def middles(trials):
    return trials.y[..., 2:-2].movedim(0, -2).flatten(-2)


def test_frames_are_labelled_by_their_middle_and_ignored_where_that_is_in_doubt(tmp_path):
    spans = [
        (0.4, 2, "a"),
        (1, 0.9, "a2"),
        (4, 3, "b"),
        (6, 2, "a"),
        (12, 1, "BAD_eye"),
        (13, 1, "c"),
    ]
    recording = simulated(["C3"], 18.5, events=[Event(*span) for span in spans])
    recording.signal[0, 1020:1030] = torch.nan
    recording.signal[0, 1480:1610] = 0
    write_fif(tmp_path / "x_raw.fif", recording)
    events, no = {"a": "a", "a2": "a", "b": "b"}, -100
    trials = data.load_series(tmp_path, events, background="rest", **SIZES)
    assert trials.classes == ["rest", "a", "b"]
    assert middles(trials).tolist() == [
        1,
        1,
        0,
        0,
        2,
        2,
        no,
        1,
        0,
        0,
        no,
        0,
        no,
        0,
        0,
        no,
        0,
        0,
        no,
        no,
    ]
    assert trials.x.isfinite().all()
    assert_near(trials.x[1], recording.signal[:, 200:1000], 1e-6)
    alone = data.load_series(tmp_path, events, **SIZES)
    assert middles(alone).tolist() == [0, 0, no, no, 1, 1, no, 0]


def test_a_quantity_is_the_frames_mean_and_never_an_input(tmp_path):
    write_edf(tmp_path / "x.edf", recording := bursts(0, ["C3"], seconds=20, force=True))
    trials = data.load_series(tmp_path, quantities=["Force", "Grip"], **SIZES)
    assert (trials.channels, trials.classes) == (["C3"], ["Force", "Grip"])
    assert_near(middles(trials), recording.signal[1:].view(2, 20, 100).mean(2), 1e-4)


@pytest.mark.parametrize("kind", ["edf", "csv"])
def test_a_quantity_keeps_its_own_unit(kind, tmp_path):
    eeg, newtons = 1e6 * bursts(0, ["C3"], seconds=20).signal[0].numpy(), np.arange(2000) // 100
    if kind == "csv":
        write_csv(tmp_path / "x.csv", ["C3", "Force"], [eeg, newtons])
    else:
        parts = (eeg, "C3", "uV"), (newtons, "Force", "N")
        signals = [
            edfio.EdfSignal(1.0 * x, 100, label=a, physical_dimension=b) for x, a, b in parts
        ]
        edfio.Edf(signals).write(tmp_path / "x.edf")
    trials = data.load_series(tmp_path, quantities=["Force"], sfreq=100, **SIZES)
    assert_near(middles(trials)[0], np.arange(20.0), 1e-4)
    assert 1e-5 < trials.x.std() < 2e-5


def test_windows_left_in_their_files_are_the_same(tmp_path):
    given = {"root": write_people(tmp_path), "events": ["burst"], "background": "none", "sfreq": 80}
    held, stored = (data.load_series(**given, **SIZES, memory=memory) for memory in (1, 0))
    assert not isinstance(stored.x, torch.Tensor)
    assert_near(pickle.loads(pickle.dumps(stored)).read(), held.x, 1e-5)
    assert stored.y.equal(held.y)


@pytest.fixture(scope="module")
def clock(tmp_path_factory):
    """Both the signal and the target are the time."""
    folder, time = tmp_path_factory.mktemp("clock"), 1e-6 * torch.arange(400.0)
    write_fif(folder / "x_raw.fif", Recording(time.expand(2, -1), 10.0, ["C3", "C4"]))
    return data.load_series(folder, quantities=["C4"], frame=0.2, window=4, context=1)[1:-1]


@given(st.sets(st.integers(0, 17), min_size=1))
def test_a_crop_keeps_its_labels_and_stays_within_the_trials_given(clock, rows):
    trials = clock[np.array(sorted(rows))]
    x, y = RandomCrops(trials)(torch.arange(len(trials)), trials.read)
    assert_near(x.unflatten(-1, (-1, 2)).mean(-1), y, 1e-6)
    assert_near(x.diff(), torch.full_like(x.diff(), 1e-6), 1e-3)
    assert torch.isin(x, trials.x).all()


def test_crops_begin_at_every_frame(clock):
    x, _ = RandomCrops(clock)(torch.zeros(300, dtype=torch.long), clock.read)
    assert (1e6 * x[:, 0, 0]).round().unique().tolist() == list(range(10, 30, 2))


@pytest.mark.parametrize("load", ["folder", "series"])
def test_data_sets_with_other_montages_and_rates_are_joined(load, tmp_path):
    first, second = ["C3", "Cz", "C4"], ["C4", "F3", "P3", "T7", "Cz"]
    roots = [
        write_people(tmp_path / "a", [0], channels=first),
        write_people(tmp_path / "b", [1], channels=second, sfreq=200),
    ]

    def loaded(**options):
        if load == "series":
            return data.load_series(
                roots, ["burst"], background="none", window=4, context=0, **options
            )
        for root, age in zip(roots, (20, 30), strict=True):
            (root / "participants.tsv").write_text(
                f"participant_id\tage\nsub-0\t{age}\nsub-1\t{age}\n"
            )
        return data.load_folder(roots, None, target="age", regression=True, window=4, **options)

    with pytest.raises(InputError, match="no channel C3"):
        loaded()
    x = bursts(1, second, 200).resample(100).signal[:, :400]
    filled, zeros = loaded(missing_channels="interpolate"), loaded(missing_channels="zero")
    assert_near(filled[filled.corpus == "b"].x[0], spatial.MapChannels(first, second)(x), 1e-3)
    assert zeros.channels == [*first, "F3", "P3", "T7"]
    assert_near(zeros[zeros.corpus == "b"].x[0], torch.cat([0 * x[:1], x[[4, 0, 1, 2, 3]]]), 1e-3)


def test_a_recording_without_annotations_is_not_taken_for_background(tmp_path):
    write_edf(write_people(tmp_path, [0]) / "sub-5/x.edf", simulated(["C3", "C4"], events=[]))
    with pytest.warns(UserWarning, match="no annotations at all: sub-5"):
        assert data.load_series(tmp_path, ["burst"], background="none").subjects == ["sub-0"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "name two classes or more.* have: a, b"),
        ({"events": ["a", "B"]}, "no recording has the event B"),
        ({"events": ["a", "b"]}, "a at 1 s has no duration"),
        ({"events": ["a", "b"], "frame": 0.015}, "not a whole number of samples"),
        ({"events": ["a", "b"], "frame": 30, "context": 30}, "leaves no frame"),
        ({"events": ["a"], "quantities": ["C3"]}, "give one kind"),
        ({"quantities": ["force"]}, "no channel force"),
    ],
)
def test_mistakes_are_named(options, message, tmp_path):
    write_edf(tmp_path / "x.edf", simulated(["C3", "C4"]))
    with pytest.raises(InputError, match=message):
        data.load_series(tmp_path, **options)
