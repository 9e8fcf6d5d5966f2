import dataclasses
import functools
import http.server
import shutil
import threading

import mne
import pytest
import torch

from eegtorch import data
from eegtorch.data import Event, Recording
from eegtorch.errors import InputError
from tests.compare import assert_near, noise, sine
from tests.files import write_fif

CUES = [Event(1.0, 3.0, "a"), Event(5.0, 4.0, "b")]


def recording(seed=0, events=CUES):
    return Recording(1e-5 * noise(2, 1000, seed=seed).float(), 100.0, ["C3", "T7"], list(events))


def test_files_at_two_rates_with_other_names_give_the_same_trials(tmp_path):
    for sfreq, names, order in ((160, ["C3", "T7"], 1), (128, ["EEG T3-REF", "c3."], -1)):
        rows = [sine(7, sfreq, 10 * sfreq), sine(11, sfreq, 10 * sfreq)][::order]
        write_fif(
            tmp_path / f"{1000 - sfreq}_raw.fif",
            Recording(1e-5 * torch.stack(rows), sfreq, names, CUES),
        )
    trials = data.load_folder(tmp_path, {"a": "left", "b": "right"})
    assert (trials.sfreq, trials.channels, trials.classes) == (160, ["C3", "T7"], ["left", "right"])
    assert trials.y.tolist() == [0, 1, 0, 1]
    assert_near(trials.x[2:], trials.x[:2], 1e-3)


def test_windows_take_the_label_of_the_span_that_holds_them(tmp_path):
    write_fif(tmp_path / "a_raw.fif", recording(events=[*CUES, Event(7.0, 2.0, "a")]))
    trials = data.load_folder(tmp_path, ["a", "b"], window=2, step=1)
    assert list(zip(trials.onset, trials.y.tolist(), strict=True)) == [
        (1, 0),
        (2, 0),
        (5, 1),
        (6, 1),
    ]
    assert trials.windowing.cues is None


def test_trials_that_are_left_out_are_counted(tmp_path):
    events = [*CUES, Event(2.0, 0, "b"), Event(4.6, 0.2, "BAD_jump"), Event(9.0, 0, "a")]
    write_fif(tmp_path / "a_raw.fif", recording(events=events))
    with pytest.warns(UserWarning, match="left out 1 trials") as caught:
        assert data.load_folder(tmp_path, ["a", "b"]).onset.tolist() == [1.5, 5.5]
    assert len(caught) == 2


@pytest.mark.parametrize(
    ("names", "options", "subjects"),
    [
        (["x/1", "x/day/2", "y/1"], {}, ["x", "y"]),
        (
            ["bids/sub-01/eeg/1", "bids/sub-02/eeg/1", "bids/derivatives/sub-03/1"],
            {},
            ["sub-01", "sub-02"],
        ),
        (["1", "2"], {}, ["study"]),
        (["P1_a", "P2_a"], {"subject_pattern": r"(P\d)_"}, ["P1", "P2"]),
        (["S01/a", "S02/a", "S11/a"], {"subjects": [1]}, ["S01"]),
        (["x/rest", "y/task"], {"pattern": "task*"}, ["y"]),
    ],
)
def test_subjects_are_found(names, options, subjects, tmp_path):
    for seed, name in enumerate(names):
        write_fif(tmp_path / "study" / f"{name}_raw.fif", recording(seed))
    assert data.load_folder(tmp_path / "study", ["a", "b"], **options).subjects == subjects


def test_a_nan_costs_only_its_own_trial(tmp_path):
    broken = recording(1)
    broken.signal[1, 250] = torch.nan
    write_fif(tmp_path / "1_raw.fif", recording(0))
    write_fif(tmp_path / "2_raw.fif", broken)
    with pytest.warns(UserWarning, match="left out 1 trials that touch a gap or NaN"):
        trials = data.load_folder(tmp_path, ["a", "b"])
    assert trials.x.isfinite().all()
    assert (trials.run == "2_raw.fif").sum() == (trials.run == "1_raw.fif").sum() - 1


@pytest.mark.parametrize(
    ("second", "options", "message"),
    [
        (recording(0), {}, "same signal as"),
        (dataclasses.replace(recording(1), channels=["C3", "O1"]), {}, "2_raw.fif: no channel T7"),
        (recording(1), {"events": ["a", "bb"]}, "no recording has the event bb; did you mean b"),
        (recording(1), {"events": None}, "1_raw.fif has: a, b"),
        (recording(1), {"tmax": 6}, "no 5.5 s window is left for b, 2 trials that run past"),
        (recording(1), {"tmin": 4}, "tmax the later"),
        (recording(1), {"subjects": ["z"]}, "no subject z"),
    ],
)
def test_bad_folders(second, options, message, tmp_path):
    write_fif(tmp_path / "1_raw.fif", recording(0))
    write_fif(tmp_path / "2_raw.fif", second)
    with pytest.raises(InputError, match=message):
        data.load_folder(tmp_path, **{"events": ["a", "b"], **options})


def test_simulated_imagery_weakens_mu_opposite_the_hand():
    trials = data.load_simulated(n_subjects=1, n_runs=2)
    power = torch.fft.rfft(trials.x)[..., 24:42].abs().square().sum(-1).log()
    asymmetry = power[:, trials.channels.index("C4")] - power[:, trials.channels.index("C3")]
    assert trials.simulated
    assert asymmetry[trials.y == 0].mean() < asymmetry[trials.y == 1].mean() - 0.3


def test_eegmmidb_trials_equal_mnes_epochs(recordings):
    trials = data.load_eegmmidb(recordings / "eegmmidb", subjects=[1], runs=[4, 6])
    with mne.use_log_level("error"):
        raw = mne.io.read_raw_edf(recordings / "eegmmidb/S001/S001R04.edf")
        events, _ = mne.events_from_annotations(raw, {"T1": 0, "T2": 1})
        epochs = mne.Epochs(raw, events, tmin=0.5, tmax=3.5, baseline=None).get_data()
    assert trials.classes == ["left", "right", "fists", "feet"]
    assert trials.y[:15].tolist() == events[:, 2].tolist()
    assert set(trials.y[15:].tolist()) == {2, 3}
    assert_near(trials.x[:15], epochs[..., :-1], 1e-6)


def test_eegmmidb_at_128_hz_is_resampled_and_gaps_are_named(recordings):
    assert data.load_eegmmidb(recordings / "formats", runs=[10]).x.shape[1:] == (64, 480)
    with pytest.raises(InputError, match=r"lacks S002R06\.edf, S003R06\.edf"):
        data.load_eegmmidb(recordings / "eegmmidb", runs=[6])


def test_download_fetches_only_what_is_missing(recordings, tmp_path, monkeypatch):
    served, asked = tmp_path / "server/files/eegmmidb/1.0.0/S001", []
    served.mkdir(parents=True)
    shutil.copy(recordings / "eegmmidb/S001/S001R03.edf", served)
    (served / "S001R04.edf").write_text("not the real file")

    class Handler(http.server.SimpleHTTPRequestHandler):
        def log_request(self, *_):
            asked.append(self.path.rpartition("/")[2])

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("_MNE_FAKE_HOME_DIR", str(tmp_path))
    handler = functools.partial(Handler, directory=tmp_path / "server")
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        mirror = f"http://127.0.0.1:{server.server_port}/files/eegmmidb/1.0.0/"
        load = functools.partial(
            data.load_eegmmidb, tmp_path / "data", subjects=[1], download=True, mirror=mirror
        )
        try:
            assert len(load(runs=[3])) == len(load(runs=[3])) == 15
            assert asked == ["S001R03.edf"]
            with pytest.raises(InputError, match=r"downloading eegmmidb.*failed"):
                load(runs=[3, 4])
        finally:
            server.shutdown()
    assert [path.name for path in (tmp_path / "data").rglob("*.edf")] == ["S001R03.edf"]
