"""Which labels mean a seizure, wherever they stand, and what becomes of those that are unclear."""

import dataclasses
import json
import warnings

import edfio
import pytest
import scipy.io

from eegtorch import data, inference, models
from eegtorch.cli import main
from eegtorch.data import Event
from eegtorch.errors import InputError
from tests.files import as_raw, simulated, write_edf
from tests.seizures import simulated as with_seizures


def labelled(folder, events, where, name="a"):
    """A recording of 100 s, with the events in it or beside it."""
    recording = simulated(["C3", "C4"], 100, events=events if where == "edf" else [])
    path = write_edf(folder / f"{name}.edf", recording)
    if where == "annotations":
        notes = [edfio.EdfAnnotation(*event) for event in events]
        edfio.Edf([], annotations=notes).write(folder / f"{name}_annotations.edf")
    elif where == "tusz":
        rows = ["start_time,stop_time,label", *(f"{a},{a + b},{c}" for a, b, c in events)]
        path.with_suffix(".csv_bi").write_text("\n".join(rows))
    elif where != "edf":
        rows = [f"onset\tduration\t{where}", *("\t".join(map(str, event)) for event in events)]
        (folder / f"{name}_events.tsv").write_text("\n".join(rows))
    return path


everywhere = pytest.mark.parametrize(
    "where", ["edf", "annotations", "trial_type", "eventType", "tusz"]
)


@everywhere
@pytest.mark.parametrize(
    "labels",
    [
        *(["GTCS"], ["absence"], ["FIAS"], ["convulsion"], ["Seizure 2"], ["sz_foc_ia"], ["fnsz"]),
        *(["Nocturnal seizure"], ["focal onset impaired awareness seizure"], ["tonic-clonic"]),
        *(["sz onset", "sz offset"], ["seizure_start", "seizure_end"], ["Seizure", "Seizure ends"]),
        *(["SeizureStart", "SeizureStop"], ["start of seizure", "end of seizure"]),
    ],
    ids=str,
)
def test_a_seizure_is_a_span_or_lies_between_two_marks(labels, where, tmp_path):
    times = [(40, 45)] if len(labels) == 1 else [(40, 0), (85, 0)]
    events = [Event(*time, label) for time, label in zip(times, labels, strict=True)]
    assert data.read_seizures(labelled(tmp_path, events, where)) == [(40, 85)]


@everywhere
@pytest.mark.parametrize(
    ("events", "message"),
    [
        ([(40, 0, "sz")], "'sz' at 40 s; add the duration"),
        ([(40, 0, "sz onset"), (50, 0, "sz onset"), (85, 0, "sz end")], "'sz onset' at 40 s"),
        ([(85, 0, "sz offset")], "'sz offset' at 85 s"),
        ([(40, 0, "onset"), (85, 0, "offset")], "'onset' in .*'offset' in .*sz_onset"),
        ([(40, 9, "possible seizure")], "not clear .*'possible seizure'"),
        ([(40, 9, "sz?")], "not clear"),
        ([(40, 9, "non-convulsive seizure")], "not clear"),
    ],
)
def test_what_could_be_a_seizure_is_never_background(events, message, where, tmp_path):
    with pytest.raises(InputError, match=message):
        data.read_seizures(labelled(tmp_path, [Event(*event) for event in events], where))


@everywhere
def test_labels_maps_a_users_own_words_and_the_rest_are_listed(where, tmp_path):
    events = [Event(5, 9, "aura"), Event(20, 5, "Typ B"), Event(40, 0, "A"), Event(85, 0, "Z")]
    path, labels = labelled(tmp_path, events, where), {"A": "sz_onset", "Z": "sz_offset"}
    with pytest.warns(UserWarning, match="taken for background: Typ B;"):
        assert data.read_seizures(path, labels=labels | {"aura": "bckg"}) == [(40, 85)]
    labels |= {"aura": "bckg", "Typ B": "sz"}
    assert data.read_seizures(path, labels=labels) == [(20, 25), (40, 85)]
    with pytest.raises(InputError, match="maps aura to yes; map it to sz"):
        data.read_seizures(path, labels={"aura": "yes"})


def test_only_evidence_makes_a_recording_free_of_seizures(tmp_path):
    assert data.read_seizures(labelled(tmp_path, [Event(3, 0, "eyes open")], "edf", "a")) is None
    assert data.read_seizures(labelled(tmp_path, [Event(0, 99, "seizure_free")], "edf", "b")) == []
    labelled(tmp_path, [Event(3, 1, "photic")], "trial_type", "c")
    with pytest.warns(UserWarning, match="background: photic"):  # the table hides no seizure
        assert data.read_seizures(labelled(tmp_path, [Event(7, 9, "sz")], "edf", "c")) == [(7, 16)]


def test_a_recording_in_memory_is_read_alike():
    recording = simulated(["C3"], events=[Event(4, 0, "sz onset"), Event(9, 0, "sz offset")])
    assert data.read_seizures(recording) == data.read_seizures(as_raw(recording)) == [(4, 9)]


def test_the_marks_of_a_published_layout(recordings):
    root = recordings / "labels/onset_and_offset_marks"
    with pytest.raises(InputError, match=r"'onset' in .*sub-01.*'offset' in"):
        data.load_seizures(root)
    labels = {"onset": "sz_onset", "offset": "sz_offset"}
    timelines = data.load_seizures(root, labels=labels, allow_copies=True).timelines
    assert [one.seizures for one in timelines.values()] == [[(40, 85)]] * 2


def test_marks_make_spans_for_any_task(tmp_path):
    marks = [(1, "rest start"), (9.5, "Pause vorbei"), (12, "task_begin"), (18, "task_end")]
    events = [Event(onset, 0, label) for onset, label in marks]
    write_edf(tmp_path / "a.edf", simulated(["C3", "C4"], events=events))
    labels = {"Pause vorbei": "rest end"}
    trials = data.load_folder(tmp_path, ["rest", "task"], window=3, labels=labels)
    assert (trials.onset.tolist(), trials.y.tolist()) == ([1, 4, 12, 15], [0, 0, 1, 1])


def test_hidden_cues_get_their_classes_from_the_file_beside_them(recordings, tmp_path):
    root = recordings / "labels/competition_files/in"
    trials = data.load_folder(root, [769, 770], allow_copies=True)
    for name in ("A01E", "A01T"):
        truth = scipy.io.loadmat(root / f"{name}.mat")["classlabel"].ravel() - 1
        assert trials.y[trials.run == f"{name}.gdf"].tolist() == truth.tolist()
    assert len(data.cued_epochs(data.open_recording(root / "A01E.gdf"), ["783"], 0, 1)) == 20
    for file in root.glob("*.gdf"):
        (tmp_path / file.name).symlink_to(file)
    with pytest.warns(UserWarning, match=r"none of the events, but .*783: A01E\.gdf"):
        data.load_folder(tmp_path, [769, 770], allow_copies=True)
    scipy.io.savemat(tmp_path / "A01E.mat", {"classlabel": [1, 2]})
    with pytest.raises(InputError, match=r"2 values, but A01E.gdf needs .* its 20 cues"):
        data.load_folder(tmp_path, [769, 770])


def test_a_hypnogram_beside_a_recording(recordings):
    stages = ["Sleep stage W", "Sleep stage 2"]
    trials = data.load_folder(recordings / "labels/hypnogram_beside", stages, window=30)
    assert (trials.y.bincount().tolist(), trials.subjects) == ([8, 12], ["SC490"])


def test_annotations_that_mne_has_saved_beside_a_recording(tmp_path):
    raw = as_raw(recording := simulated(["C3"]), first_samp=150).set_meas_date(1e9)
    raw.annotations.save(tmp_path / "a-annot.fif")
    raw.set_annotations(None).save(tmp_path / "a_raw.fif", verbose="error")
    assert data.read_recording(tmp_path / "a_raw.fif").events == recording.events
    labels = {"a": "sz_onset", "b": "sz_offset"}
    assert data.read_seizures(tmp_path / "a_raw.fif", labels=labels) == [(1, 5), (9, 13)]


def test_labels_that_cannot_be_read_cost_only_their_scores(tmp_path, capsys):
    notes = {"a": [Event(20, 30, "Typ B")], "b": [Event(3, 0, "awake")], "c": [], "d": []}
    for k, (name, events) in enumerate(notes.items()):
        recording = dataclasses.replace(with_seizures(70, [(20, 50)], k), events=events)
        write_edf(tmp_path / f"in/{name}.edf", recording)
    (tmp_path / "in/c_events.tsv").write_text("onset\tduration\ttrial_type\nsoon\t3\tsz")
    (tmp_path / "in/d_events.tsv").write_text("onset\tduration\ttrial_type\n9\t0\tsz onset")
    command = ["predict", "model=builtin:seizure", f"input={tmp_path / 'in'}", "progress=false"]
    command += [f"output={tmp_path / 'out'}", "labels={TypB:sz}", "detection.threshold=1e-9"]
    command += ["detection.release=1e-9"]
    with warnings.catch_warnings(action="always"):
        assert main(command) == 0
    said = capsys.readouterr()
    assert said.err.count("is scanned, but not scored") == 2
    scores = json.loads((tmp_path / "out/scores.json").read_bytes())
    assert (scores["n_recordings"], list(scores["left_out"])) == (1, ["b", "c", "d"])
    assert "leave out 3 recordings without usable labels or EEG, in which 3" in said.out
    options = {"labels": {"Typ B": "sz"}, "unlabelled": "background", "subject_pattern": "(.).edf"}
    with pytest.warns(UserWarning, match="not scored|background: awake"):
        inference.predict_files(
            models.load("builtin:seizure"), tmp_path / "in", tmp_path, **options
        )
    assert list(json.loads((tmp_path / "scores.json").read_bytes())["patients"]) == ["a", "b"]
