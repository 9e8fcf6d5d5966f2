"""Folders as labs keep them: BIDS, split files, copies, and who is who."""

import shutil
from dataclasses import replace
from datetime import time

import numpy as np
import pytest
import torch
from omegaconf import OmegaConf

from eegtorch import data, filters
from eegtorch.data import Event
from eegtorch.data.datasets import _copies
from eegtorch.errors import InputError
from eegtorch.training import compose_config
from tests.compare import sine
from tests.files import as_raw, simulated, write_edf, write_fif

THREE = ["C3", "Cz", "C4"]


def tsv(path, *rows):
    path.write_text("".join(row.replace(" ", "\t") + "\n" for row in rows))


@pytest.fixture
def bids(tmp_path):
    (tmp_path / "dataset_description.json").write_text("{}")
    for k, name in enumerate(
        [
            "sub-01/eeg/sub-01_task-look_eeg.edf",
            "sub-01/emg/sub-01_task-look_emg.edf",
            "sub-01/meg/sub-01_task-look_meg.edf",
            "code/try.edf",
        ]
    ):
        write_edf(tmp_path / name, simulated([*THREE, "Pz"], seed=k, events=[]))
    (tmp_path / "stimuli").mkdir()
    np.save(tmp_path / "stimuli/order.npy", np.arange(100))
    rows = [f"{1 + 4 * k} 0 STATUS {('face', 'house')[k % 2]}" for k in range(4)]
    tsv(tmp_path / "task-look_events.tsv", "onset duration trial_type value", *rows)
    tsv(tmp_path / "task-rest_events.tsv", "onset duration trial_type", "1 0 face")
    kinds = ["C3 EEG good", "Cz EEG good", "C4 EEG good", "Pz VEOG good"]
    tsv(tmp_path / "sub-01/sub-01_channels.tsv", "name type status", *kinds)
    return tmp_path


@pytest.mark.parametrize("below", ["", "sub-01"])
def test_bids_by_inheritance_value_and_channel_types(bids, below):
    trials = data.load_folder(bids / below, ["face", "house"])
    assert (trials.channels, trials.y.tolist()) == (THREE, [0, 1, 0, 1])
    assert trials.left_out == {"Pz": "VEOG in channels.tsv"}


def test_the_nearest_sidecar_wins_and_an_event_answers_to_its_type_or_value(bids):
    rows = ["1 0 go 11", "5 0 stop 21", "9 0 go 12"]
    tsv(bids / "sub-01/sub-01_task-look_events.tsv", "onset duration trial_type value", *rows)
    tsv(bids / "sub-01/eeg/sub-01_task-look_channels.tsv", "name type status", "Cz EEG bad")
    for events, y in ((["go", "stop"], [0, 1, 0]), ([12, 21], [1, 0]), (["go/11", "stop"], [0, 1])):
        with pytest.warns(UserWarning, match="marked bad: Cz"):
            trials = data.load_folder(bids, events)
        assert (trials.channels, trials.y.tolist()) == (["C3", "C4", "Pz"], y)


@pytest.mark.parametrize(
    ("name", "naming"), [("one_raw.fif", "neuromag"), ("sub-1_eeg.fif", "bids")]
)
def test_a_split_fif_file_is_one_recording(name, naming, tmp_path):
    raw = as_raw(simulated([f"EEG{k}" for k in range(8)], 396))
    parts = raw.save(tmp_path / name, split_size="2MB", split_naming=naming, verbose="error")
    assert len(parts) > 1
    assert data.find_recordings(tmp_path) == parts[:1]
    assert len(data.load_folder(tmp_path, ["a", "b"])) == 98


def test_a_file_that_is_only_named_like_a_later_part_is_a_recording(tmp_path):
    for k, name in enumerate(("one_raw.fif", "one_raw-1.fif")):
        write_fif(tmp_path / name, simulated(THREE, seed=k))
    assert len(data.find_recordings(tmp_path)) == 2


def through(operator):
    return lambda r: replace(r, signal=operator(r.signal, r.sfreq))


def cropped(recording, start, stop):
    events = [
        e._replace(onset=e.onset - start) for e in recording.events if start < e.onset < stop - 4
    ]
    signal = recording.signal[:, round(start * recording.sfreq) : round(stop * recording.sfreq)]
    return replace(recording, signal=signal, events=events)


CHANGES = {
    "band": through(lambda x, sfreq: filters.butterworth(x, 1, 40, sfreq)),
    "alpha": through(lambda x, sfreq: filters.butterworth(x, 8, 13, sfreq)),
    "causal": through(lambda x, sfreq: filters.butterworth(x, 8, 30, sfreq, zero_phase=False)),
    "reference": through(lambda x, _: -2 * (x - x.mean(0))),
    "rate": lambda r: r.resample(64),
    "crop": lambda r: cropped(r, 13.0, 33.0),
    "all": lambda r: cropped(CHANGES["band"](r).resample(250), 21.0, 51.0),
}


@pytest.mark.parametrize("is_real", [False, True], ids=["simulated", "real"])
@pytest.mark.parametrize("change", CHANGES)
def test_each_copy_is_named_even_under_another_name_and_subject(change, is_real, tmp_path, request):
    runs = [simulated(THREE, 60, 160.0, seed) for seed in range(3)]
    if is_real:
        files = [
            request.getfixturevalue("recordings") / f"eegmmidb/S001/S001R0{k}.edf"
            for k in (3, 4, 7)
        ]
        signals = [data.read_recording(file, channels=THREE).signal[:, :9600] for file in files]
        runs = [replace(run, signal=signal) for run, signal in zip(runs, signals, strict=True)]
    for k, run in enumerate(runs):
        write_edf(tmp_path / f"anna/{k}.edf", run)
    assert len(data.load_folder(tmp_path, ["a", "b"])) == 42
    for k, name in ((0, "anna/x_raw.fif"), (2, "ben/y_raw.fif")):
        write_fif(tmp_path / name, CHANGES[change](runs[k]))
    with pytest.warns(UserWarning, match="allow_copies") as caught:
        trials = data.load_folder(tmp_path, ["a", "b"])
    assert sorted(str(caught[0].message).replace(f"{tmp_path}/", "").splitlines()[1:-1]) == [
        "  anna/x_raw.fif is a copy of anna/0.edf",
        "  ben/y_raw.fif is a copy of anna/2.edf",
    ]
    assert set(trials.run) == {f"anna/{k}.edf" for k in range(3)}
    assert len(data.load_folder(tmp_path, ["a", "b"], allow_copies=True)) > 42


def test_sessions_with_the_same_cues_responses_and_mains_are_no_copies(tmp_path):
    times = torch.arange(6000) / 100
    shared = 6e-5 * torch.exp(-((((times - 1) % 4 - 0.3) / 0.06) ** 2))
    shared = shared + 1e-4 * (sine(13, 100, 6000) + sine(26, 100, 6000) + sine(40, 100, 6000))
    shared += 1e-4 * sine(10, 100, 6000) * ((times - 1) % 8 < 3.5)
    for k in range(6):
        run = simulated(THREE, 60, seed=k)
        run.signal[0] += shared
        write_edf(tmp_path / f"{k}.edf", run)
    assert len(data.load_folder(tmp_path, ["a", "b"])) == 84


def test_a_copy_in_a_seizure_corpus_is_left_out(tmp_path):
    run = simulated(["Fp1", "F7", "T7"], 60, 128.0, events=[Event(20, 20, "sz")])
    write_edf(tmp_path / "a/one.edf", run)
    write_edf(tmp_path / "b/two.edf", CHANGES["band"](run).resample(256))
    with pytest.warns(UserWarning, match=r"two\.edf is a copy of .*one\.edf"):
        assert data.load_seizures(tmp_path).subjects == ["a"]


@pytest.mark.parametrize(
    ("names", "doubt"),
    [
        (["P01_left", "P02_left"], r"one subject, but its files name P01, P02.*'\(P\\d\+\)'"),
        (["all/subject_1/a", "all/subject_2/a"], "all is taken for one subject"),
        (["train/a", "dev/b"], "the folders dev, train are taken for subjects"),
        (["day1/P1", "day2/P1"], "day1, day2"),
        (["P01_day1", "P01_day2"], None),
        (["P01/s1", "P01/s2", "P02/s1"], None),
        (["anna/run1", "ben/run2"], None),
    ],
)
def test_a_doubtful_guess_at_the_subjects_names_the_option(names, doubt, tmp_path):
    for k, name in enumerate(names):
        write_edf(tmp_path / f"{name}.edf", simulated(THREE, seed=k))
    if doubt:
        with pytest.warns(UserWarning, match=doubt) as caught:
            data.load_folder(tmp_path, ["a", "b"])
        assert "subject_pattern" in str(caught[0].message)
    assert len(data.load_folder(tmp_path, ["a", "b"], subject_pattern=doubt and r"(\w+)\.edf")) >= 8


@pytest.mark.parametrize(
    ("extension", "text"),
    [
        (
            ".csv_bi",
            "# version = csv_v1.0.0\n#\n"
            "channel,start_time,stop_time,label,confidence\nTERM,20.0000,40.0000,seiz,1.0000\n",
        ),
        (
            ".csv",
            "channel,start_time,stop_time,label,confidence\n"
            "FP1-F7,0,20,bckg,1\nFP1-F7,20,35,fnsz,1\nF7-T3,22,40,gnsz,1\n",
        ),
        (".tse_bi", "version = tse_v1.0.0\n\n0.0 20.0 bckg 1.0\n20.0 40.0 seiz 1.0\n"),
    ],
    ids=["csv_bi", "csv", "tse_bi"],
)
def test_tusz(extension, text, tmp_path):
    for k, (part, patient) in enumerate(
        [("train", "aaaaaaaa"), ("train", "aaaaaaab"), ("dev", "aaaaaaac")]
    ):
        path = tmp_path / f"edf/{part}/{patient}/s001_2000/01_tcp_ar/{patient}_s001_t000.edf"
        write_edf(
            path, simulated(["EEG FP1-REF", "EEG F7-REF", "EEG T3-REF"], 60, seed=k, events=[])
        )
        path.with_suffix(extension).write_text(text)
    assert data.read_seizures(path) == [(20, 40)]
    trials = data.load_seizures(tmp_path)
    assert (trials.subjects, int(trials.y.sum())) == (["aaaaaaaa", "aaaaaaab", "aaaaaaac"], 15)


def test_sienas_seizure_whose_listed_end_is_an_hour_late(recordings, tmp_path):
    shutil.copy(recordings / "annotations/Seizures-list-PN00.txt", tmp_path)
    path = write_edf(
        tmp_path / "PN00-3.edf", simulated(["Fp1"], 2509, 16.0), starttime=time(18, 15, 44)
    )
    assert data.read_seizures(path) == [(765, 825)]


def test_headers_dated_1_january_are_no_clock(tmp_path):
    # By such dates the seizure would follow the other file, though it may be days before it.
    for k, events in enumerate([[], [Event(70, 10, "sz")]]):
        run = simulated(["Fp1", "F7"], 100, 32.0, k, events)
        write_edf(tmp_path / f"PN00-{k}.edf", run, starttime=time(12, 2 * k))  # of 1 January 1985
    options = {"preictal": 120, "horizon": 0, "clearance": 0, "unlabelled": "background"}
    with pytest.warns(UserWarning, match="1 January"):
        trials = data.load_seizures(tmp_path, **options)
    assert set(trials.run[trials.y == 1]) == {"PN00-1.edf"}
    assert int(trials.y.sum()) == 17


@pytest.mark.parametrize(
    ("option", "expected"),
    [
        ("data.events=[Füße,Hände]", ["Füße", "Hände"]),
        ("data.events={1:Füße,2:Hände}", {"1": "Füße", "2": "Hände"}),
        ("data.channels=[Cz,左]", ["Cz", "左"]),
        ("data.pattern=*R0[48].edf", "*R0[48].edf"),
        ("data.pattern=[ab]*.edf", "[ab]*.edf"),
        (r"data.subject_pattern=(P\d+)_", r"(P\d+)_"),
        ("data.pattern='*.edf'", "*.edf"),
        ("data.pattern=null", None),
    ],
)
def test_names_and_patterns_are_taken_as_typed(option, expected):
    assert (
        OmegaConf.select(compose_config(["data=folder", option]), option.partition("=")[0])
        == expected
    )


def test_what_else_the_grammar_refuses_is_shown_its_quotes():
    with pytest.raises(InputError, match="two kinds of quotes"):
        compose_config(["data=folder", "data.events=[left (cue),right]]"])
    with pytest.raises(InputError, match=r"data\.evnts is not an option"):
        compose_config(["data=folder", "data.evnts=[Füße,Hände]"])


def test_files_that_are_not_named_as_bids_asks_are_still_found(tmp_path):
    (tmp_path / "dataset_description.json").write_text("{}")
    kept = [write_edf(tmp_path / name, simulated(THREE)) for name in ("sub-1/a.edf", "pilot/b.edf")]
    assert data.find_recordings(tmp_path) == kept[:1]
    assert data.find_recordings(tmp_path / "pilot") == kept[1:]


def test_a_set_too_large_for_all_pairs_still_compares_related_names(tmp_path, monkeypatch):
    monkeypatch.setattr(_copies, "_BUDGET", 0)
    runs = [simulated(THREE, 30, seed=k) for k in range(12)]
    for k, run in enumerate(runs):
        write_edf(tmp_path / f"run{k}.edf", run)
    write_fif(tmp_path / "run9_filt_raw.fif", CHANGES["band"](runs[9]))
    with pytest.warns(UserWarning, match=r"run9_filt_raw\.fif is a copy of"):
        assert len(set(data.load_folder(tmp_path, ["a", "b"]).run)) == 12
