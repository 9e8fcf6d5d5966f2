"""Who is who, what the channels are, and what became of each file in a folder."""

import datetime
import json
import logging
import shutil
import warnings

import mne
import pytest
import torch

from eegtorch import cleaning, data, inference, models, spatial
from eegtorch.cli import main
from eegtorch.core.channels import without_shared_reference
from eegtorch.errors import InputError
from tests.compare import assert_near
from tests.files import as_raw, simulated, write_edf
from tests.seizures import write_szcore


def test_the_patients_of_a_corpus_are_known_below_the_folders_of_classes(recordings):
    root = recordings / "labels/tuh_abnormal_patients"
    assert len(data.load_folder(root, None, target="folder", window=4).subjects) == 10


def test_a_study_whose_one_person_holds_every_class_is_refused(tmp_path, capsys):
    for k in range(8):
        write_edf(tmp_path / f"in/{'ab'[k % 2]}/clinic/{k}.edf", simulated(["C3", "C4"], seed=k))
    with pytest.raises(InputError, match=r"one person's, clinic, .* subject_pattern"):
        data.load_folder(tmp_path / "in", None, target="folder", window=4)
    options = ["train", "experiment=study", f"data.root={tmp_path / 'in'}", "data.target=folder"]
    assert main([*options, "data.subject_pattern=clinic", f"output={tmp_path / 'out'}"]) == 2
    assert "one person, clinic, holds every class" in capsys.readouterr().err


def test_predict_knows_one_patient_under_two_names(tmp_path):
    for k, case in enumerate(["chb01", "chb21"]):
        file = write_szcore(tmp_path / "made", k, 0, 20, [])
        (tmp_path / "in").mkdir(exist_ok=True)
        file.rename(tmp_path / f"in/{case}_01.edf")
        next(file.parent.glob("*.tsv")).rename(tmp_path / f"in/{case}_01_events.tsv")
    inference.predict_files(models.load("builtin:seizure"), tmp_path / "in", tmp_path)
    assert list(json.loads((tmp_path / "scores.json").read_bytes())["patients"]) == ["chb01"]


@pytest.mark.parametrize(
    ("names", "reference"),
    [
        (["EEG Fp1-CPz", "EEG C3-CPz", "EEG O1-CPz", "ECG"], "CPz"),
        (["Fp1:G2", "C3:G2", "O1:G2"], "G2"),
        (["Fp1-A1+A2", "C3-A1+A2", "O1-A1+A2"], "A1+A2"),
        (["E1-Cz", "E2-Cz", "E3-Cz"], "Cz"),
        (["F7-T7", "P7-T7"], ""),
        (["F3-M2", "C3-M2", "O1-M2", "C4-M1"], ""),
        (["Fp1-F7", "F7-T7", "T7-P7"], ""),
    ],
)
def test_a_reference_is_one_that_all_electrodes_share(names, reference):
    assert without_shared_reference(names)[1] == reference


def test_a_named_reference_reads_as_plain_names_and_old_models_still_predict(recordings):
    folder = recordings / "labels/named_common_reference"
    named, plain = (data.read_recording(folder / name) for name in ("ant.edf", "plain.edf"))
    assert (named.channels, list(named.left_out)) == (plain.channels, ["CPz"])
    for picks in (["C3", "C4"], ["C3", "C4", "O1"]):
        pipeline = models.Pipeline([spatial.LogVariance(), torch.nn.Linear(len(picks), 2)])
        about = {"sfreq": 160, "classes": ["a", "b"], "windowing": models.Windowing(4.0)}
        new = models.Model(pipeline, channels=picks, **about)
        old = models.Model(pipeline, channels=[f"{name}-CPz" for name in picks], **about)
        expected = inference.predict(new, plain).probabilities
        assert_near(inference.predict(old, named).probabilities, expected, 1e-6)


def test_a_shared_reference_still_gives_its_own_pairs_and_keeps_its_bad_marks(tmp_path):
    recording = simulated(["Fz-Cz", "Pz-Cz", "C3-Cz", "C4-Cz"], events=[data.Event(0, 8, "sz")])
    write_edf(tmp_path / "a.edf", recording)
    x = data.load_seizures(tmp_path, sfreq=100, montage=["Fz-Cz", "Cz-Pz"]).x[0]
    assert_near(x, recording.signal[:2, :400] * torch.tensor([[1], [-1]]), 1e-3)
    (tmp_path / "a_channels.tsv").write_text(
        "name\tstatus\nFz-Cz\tgood\nPz-Cz\tgood\nC3-Cz\tbad\nC4-Cz\tgood"
    )
    with pytest.warns(UserWarning, match="marked bad: C3"):
        assert data.read_recording(tmp_path / "a.edf").channels == ["Fz", "Pz", "C4"]


@pytest.mark.parametrize("montage", [None, "longitudinal"])
def test_channels_without_standard_names_are_taken_as_they_are(montage, recordings):
    root = recordings / "labels/wearable_corpus"
    with pytest.warns(UserWarning, match="background: impd;"):
        trials = data.load_seizures(root, montage=montage)
    first = data.read_recording(root / trials.run[0])
    assert trials.channels == first.channels == ["BTEleft SD", "CROSStop SD"]
    assert trials.x[0].equal(first.signal[:, :1024])


@pytest.mark.parametrize("experiment", ["seizure", "hospitals"])
def test_they_train_a_seizure_model_that_scans_them(experiment, recordings, tmp_path):
    root, labels = recordings / "labels/wearable_corpus", "labels={impd:bckg}"
    options = [f"data.root={root}", f"data.{labels}", "data.montage=null", "split=subject"]
    options += ["trainer.max_epochs=1", "trainer.sample_size=16", "trainer.validation_fraction=0"]
    options += ["alarms_per_hour=null", f"output={tmp_path}"]
    assert main(["train", f"experiment={experiment}", *options]) == 0
    options = [f"model={tmp_path / 'models/all'}", f"input={root}", f"output={tmp_path / 'new'}"]
    assert main(["predict", *options, labels]) == 0
    assert json.loads((tmp_path / "new/scores.json").read_bytes())["n_recordings"] == 2


def test_renamed_brainvision_files_are_read_and_a_missing_one_is_named(recordings, tmp_path):
    shutil.copytree(recordings / "labels/renamed_brainvision", tmp_path / "in")
    recording = data.read_recording(header := tmp_path / "in/anna_run1.vhdr")
    assert (recording.duration, [e.onset for e in recording.events][-2:]) == (10, [2, 6])
    header.with_suffix(".vmrk").unlink()
    with pytest.warns(UserWarning, match="not found; no annotations"):
        data.read_recording(header)
    header.with_suffix(".eeg").unlink()
    with pytest.raises(InputError, match=r"Untitled0007\.eeg.*is missing, so put that beside it"):
        data.read_recording(header)


def test_each_file_that_looks_like_a_recording_is_accounted_for(tmp_path):
    recording = simulated(["C3", "C4"])
    write_edf(tmp_path / "a.edf", recording)
    write_edf(tmp_path / "derivatives/a.edf", recording)
    epochs = mne.make_fixed_length_epochs(as_raw(recording), verbose="error")
    epochs.save(tmp_path / "b-epo.fif", verbose="error")
    for name in ("a.csv", "c_trials.csv", "d.edf.gz", "e.trc", "lost/f.eeg", "lost/g.fdt"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text("1.5,2.5\n" * 99)
    (tmp_path / "h.txt").write_text("1.5,2.5\n" * 9)
    (tmp_path / "i.edf").symlink_to(tmp_path / "not fetched")
    (tmp_path / "README.txt").write_text("Recorded in May.")
    (tmp_path / "a_events.tsv").write_text("onset\tduration\ttrial_type\n1\t2\t3")
    logger, said = logging.getLogger("eegtorch"), []
    handler, level = logging.Handler(), logger.level
    handler.emit = lambda record: said.append(record.getMessage())
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        assert data.find_recordings(tmp_path) == [tmp_path / "a.edf"]
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
    named = {name for line in said[0].splitlines()[1:] for name in line.split(": ")[-1].split(", ")}
    assert named == {
        *("a.csv", "b-epo.fif", "c_trials.csv", "d.edf.gz", "derivatives", "e.trc", "h.txt"),
        *("lost/f.eeg", "lost/g.fdt", "i.edf"),
    }


def test_a_date_beyond_those_of_fif_is_cleaned(recordings, tmp_path):
    with warnings.catch_warnings(action="ignore"):  # of its bad channels and its blinks
        written = cleaning.clean_files(recordings / "chbmit", tmp_path)
    before = data.open_recording(data.find_recordings(recordings / "chbmit")[0]).start
    after = data.open_recording(written[0]).start
    assert (before.year, after.date(), after.time()) == (
        2076,
        datetime.date(1985, 1, 1),
        before.time(),
    )


@pytest.mark.parametrize(
    ("command", "step"),
    [
        (["clean", "blinks=false"], "cleaning._files.open_recording"),
        (["analyze"], "analysis._files.open_recording"),
        (["predict", "model=builtin:seizure"], "inference._opening.open_alone"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*has a signal in only")
def test_an_unexpected_error_ends_only_its_file(command, step, tmp_path, monkeypatch, capsys):
    def faulty(file, *_, **__):
        return {}["a fault"] if file.stem == "a" else data.open_recording(file)

    for name in "ab":
        write_edf(tmp_path / f"in/{name}.edf", simulated(["Fz", "Cz", "Pz"], 60))
    monkeypatch.setattr(f"eegtorch.{step}", faulty)
    assert main([*command, f"input={tmp_path / 'in'}", f"output={tmp_path / 'out'}"]) == 2
    assert "a.edf: unexpected KeyError: 'a fault'" in capsys.readouterr().err
    assert list((tmp_path / "out").glob("b_*"))
