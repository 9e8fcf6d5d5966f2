"""Scans of folders as archives really are: changing, partly flat, and oddly named."""

import dataclasses
import json
import os
import shutil

import pytest

from eegtorch import data, inference, models
from eegtorch.cli import main
from eegtorch.errors import InputError
from tests.files import read_table, write_edf
from tests.seizures import simulated, write_szcore


@pytest.fixture(scope="module")
def model(seizure_run):
    return models.load(seizure_run / "models/all")


def test_detections_beside_their_recording_are_never_its_labels(model, tmp_path):
    file = write_edf(tmp_path / "in/anna/night.edf", simulated(90, [(30, 60)]))
    inference.predict_files(model, tmp_path / "in", tmp_path / "in")
    assert read_table(file.with_name("night_events.tsv"))[0]["eventType"] == "sz"
    assert data.read_seizures(file) is None
    inference.predict_files(model, file.parent, tmp_path / "again")
    assert not (tmp_path / "again/scores.json").exists()
    shutil.copytree(file.parent, tmp_path / "corrected")
    assert data.read_seizures(tmp_path / "corrected/night.edf")


@pytest.mark.filterwarnings("ignore:.*(flat|dead|implausible)")
def test_time_that_was_not_examined_counts_in_no_rate(model, tmp_path, seizure_run, capsys):
    def flattened(run, seconds, marked, shown, start):
        file = write_szcore(tmp_path / "in", 1, run, seconds, marked)
        recording = simulated(seconds, shown)
        signal = recording.signal.clone()
        signal[:, 128 * start :] = 0
        write_edf(file, dataclasses.replace(recording, signal=signal))

    flattened(0, 1200, [(900, 930)], [(100, 140)], 300)  # one false alarm in five minutes
    flattened(1, 120, [], [], 60)
    paths = [f"model={seizure_run}/models/all", f"input={tmp_path}/in", f"output={tmp_path}/out"]
    assert main(["predict", *paths]) == 0
    assert "minutes that are flat" in capsys.readouterr().out
    scores = json.loads((tmp_path / "out/scores.json").read_bytes())
    assert scores["events"]["false_alarms_per_day"] == pytest.approx(86400 / 360, rel=0.05)
    assert scores["events"]["false_negatives"] == 0
    assert scores["not_examined"] == {"hours": pytest.approx(960 / 3600, rel=0.02), "seizures": 1}
    (row,) = read_table(tmp_path / "out/sub-1/eeg/sub-1_run-1_events.tsv")
    assert (row["eventType"], float(row["duration"])) == ("bckg", pytest.approx(60, abs=8))


def test_only_what_depends_on_a_changed_file_is_made_again(model, tmp_path):
    files = [write_szcore(tmp_path / "in", k, 0, 40, [(10, 30)]) for k in (1, 2)]

    def scan(**options):
        tables = inference.predict_files(model, tmp_path / "in", tmp_path / "out", **options)
        scores = json.loads((tmp_path / "out/scores.json").read_bytes())
        return tables[0].stat().st_mtime_ns, scores["n_recordings"], 3600 * scores["hours"]

    written = scan()[0]
    write_szcore(tmp_path / "in", 2, 0, 60, [(10, 30)])
    with pytest.raises(InputError, match="refresh=true"):
        scan()
    assert scan(refresh=True) == (written, 2, pytest.approx(100))
    files[1].with_name("sub-2_run-0_events.tsv").unlink()
    assert scan() == (written, 1, pytest.approx(40))


def test_a_changed_table_of_cues_gives_new_rows(own_run, own_folder, tmp_path):
    file, model = (
        shutil.copy(own_folder / "p0/day0.edf", tmp_path),
        models.load(own_run / "models/p0"),
    )
    for onsets in ([3, 9], [3, 9, 15]):
        rows = "".join(f"{onset}\t0\tgo\n" for onset in onsets)
        (tmp_path / "day0_events.tsv").write_text(f"onset\tduration\ttrial_type\n{rows}")
        (table,) = inference.predict_files(model, file, tmp_path / "out", cues=["go"])
        assert [float(row["onset"]) for row in read_table(table)] == onsets


def test_odd_names_stop_no_scan(seizure_run, tmp_path):
    file = write_edf(tmp_path / "in/x.edf", simulated(20, [(5, 18)]))
    for name in ("x.EDF", "n" * 245 + ".edf", os.fsdecode(b"m\xfcller.edf")):
        shutil.copy(file, file.with_name(name))
    file.with_name("notes.txt").symlink_to("gone")
    paths = [f"model={seizure_run}/models/all", f"input={file.parent}", f"output={tmp_path}/out"]
    for _ in range(2):
        assert main(["predict", *paths, "unlabelled=background"]) == 0
    assert json.loads((tmp_path / "out/scores.json").read_bytes())["n_recordings"] == 4
    assert (tmp_path / "out/x_predictions.tsv").exists()
    assert (tmp_path / "out/x.EDF_predictions.tsv").exists()
