"""Scans of folders as archives really are: changing, partly flat, and oddly named."""

import contextlib
import dataclasses
import json
import os
import shutil
import subprocess
import sys
import time
from collections import Counter

import mne
import numpy as np
import pytest
import scipy.io
import torch

from eegtorch import data, inference, models
from eegtorch._runtime.folders import locked
from eegtorch.cli import main
from eegtorch.epilepsy import EventRule
from eegtorch.errors import InputError
from eegtorch.inference import _worker
from eegtorch.inference._classifier import WindowClassifier
from eegtorch.inference._detections import Answers
from tests.files import read_table, write_edf
from tests.inference.test_frames import bursts, labeller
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


def damaged_matlab(path):
    """The type of its numbers is one that SciPy looks up beyond the end of a table."""
    scipy.io.savemat(path, {"x": np.zeros((2, 64))})
    content = bytearray(path.read_bytes())
    content[176:178] = (60000).to_bytes(2, "little")
    path.write_bytes(content)


def odd_tree(root):
    for k in range(8):
        write_szcore(root / "a", k, 0, 40, [(10, 30)] * (k % 2))
    (root / "a/dataset_description.json").write_text("{}")
    folder, usual = root / "b/2019/anna", simulated(30, [(5, 25)])
    odd = {
        "pair": data.Recording(usual.signal[2:3] - usual.signal[3:4], 128, ["T7-P7"]),
        "slow": usual.resample(64),
        "loud": dataclasses.replace(usual, signal=100 * usual.signal),
        "flat": dataclasses.replace(usual, signal=0 * usual.signal),
    }
    for name, recording in odd.items():
        write_edf(folder / f"{name}.edf", recording)
    write_edf(root / "a/stray.edf", usual)
    damaged_matlab(folder / "damaged.mat")
    (folder / "empty.edf").touch()
    for name in ("x.edf", "x.EDF", "n" * 245 + ".edf", os.fsdecode(b"m\xfcller.edf")):
        shutil.copy(root / "a/stray.edf", folder / name)
    (folder / "notes.txt").symlink_to("gone")
    (root / "moved").symlink_to("gone", target_is_directory=True)
    return root


def test_a_tree_of_odd_files_is_killed_midway_and_ends_with_a_whole_summary(tmp_path):
    root, out = odd_tree(tmp_path / "in"), tmp_path / "out"
    command = [sys.executable, "-m", "eegtorch", "predict", "model=builtin:seizure"]
    command += [
        f"input={root}",
        f"output={out}",
        "progress=false",
        r"subject_pattern='(sub-\d|anna)'",
    ]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as first:
        while first.poll() is None and len(list(out.glob("a/*/eeg/*_predictions.tsv"))) < 3:
            time.sleep(0.01)
        first.kill()
    assert not (out / "summary.tsv").exists()
    ended = subprocess.run(command, capture_output=True, text=True, errors="replace", check=False)
    assert ended.returncode == 2
    assert "sensitivity" in ended.stdout
    assert "2 of 18 recordings could not be used" in ended.stderr
    rows = {row["recording"]: row for row in read_table(out / "summary.tsv")}
    statuses = Counter(row["status"] for row in rows.values())
    assert statuses == {"done": 16, "failed": 2, "passed over": 3}
    assert "BIDS" in rows["a/stray.edf"]["reason"]
    assert "missing" in rows["moved"]["reason"]

    def odd(name, kind="edf"):
        return rows[f"b/2019/anna/{name}.{kind}"]

    assert "crash" in odd("damaged", "mat")["reason"]
    assert (odd("flat")["seconds"], odd("flat")["examined_seconds"]) == ("30", "0")
    assert "only 1 of the model's 18" in odd("pair")["warnings"]
    assert odd("pair")["channels"] == "T7-P7"
    assert "64 Hz" in odd("slow")["warnings"]
    assert "amplitude" in odd("loud")["warnings"]
    assert (odd("x")["warnings"], odd(r"m\xfcller")["patient"]) == ("n/a", "anna")
    ranked = read_table(out / "detections.tsv")
    assert len(ranked) == sum(int(r["events"]) for r in rows.values() if r["status"] == "done") > 0
    assert sorted(ranked, key=lambda row: -float(row["confidence"])) == ranked


def test_a_folder_that_cannot_be_opened_is_in_the_summary(model, tmp_path, monkeypatch):
    for name in "ab":
        write_edf(tmp_path / f"in/{name}/x.edf", simulated(12))

    def scandir(path, original=os.scandir):  # permissions do not hold for root
        if path == str(tmp_path / "in/b"):
            raise PermissionError(13, "Permission denied", path)
        return original(path)

    monkeypatch.setattr(os, "scandir", scandir)
    inference.predict_files(model, tmp_path / "in", tmp_path / "out")
    done, closed = read_table(tmp_path / "out/summary.tsv")
    assert (done["status"], closed["recording"], closed["status"]) == ("done", "b", "passed over")


class Fatal(torch.nn.Module):
    """Ends its process at a recording that is all ones."""

    def forward(self, x):
        if x.mean() > 5e-4:
            os._exit(7)
        return torch.zeros(len(x), 2)


def test_a_file_that_ends_a_worker_fails_alone(tmp_path):
    usual = simulated(12)
    for name, level in (("a", 0), ("b", 1e-3), ("c", 0)):
        write_edf(
            tmp_path / f"in/{name}.edf", dataclasses.replace(usual, signal=usual.signal + level)
        )
    about = {"channels": usual.channels, "sfreq": 128, "classes": ["bckg", "sz"]}
    fatal = models.Model(Fatal(), **about, windowing=models.Windowing(4), detection=EventRule())
    for workers in (2, 1):  # the second time, it is known not to open that file here
        with pytest.raises(InputError, match=r"b.edf cannot be scanned .* status 7"):
            inference.predict_files(fatal, tmp_path / "in", tmp_path / "out", workers=workers)
        rows = read_table(tmp_path / "out/summary.tsv")
        assert [row["status"] for row in rows] == ["done", "failed", "done"]


def test_mne_reads_the_annotations_and_they_are_never_labels(model, tmp_path):
    file = write_edf(tmp_path / "night.edf", simulated(200, [(40, 72), (140, 180)]))
    write_edf(tmp_path / "calm.edf", simulated(30))
    inference.predict_files(model, tmp_path, tmp_path)
    found = mne.read_annotations(tmp_path / "night_annotations.edf")
    assert (found.onset.tolist(), found.duration.tolist()) == ([40, 140], [32, 40])
    assert set(found.description) == {"sz"}
    assert not len(mne.read_annotations(tmp_path / "calm_annotations.edf"))
    assert (data.read_seizures(file), data.open_recording(file).events) == (None, [])
    assert len(data.find_recordings(tmp_path)) == 2


def test_files_of_the_users_own_with_our_names_are_kept(model, tmp_path):
    write_edf(tmp_path / "in/night.edf", simulated(20))
    (tmp_path / "out").mkdir()
    own = [tmp_path / "out" / name for name in ("summary.tsv", "night_annotations.edf")]
    for file in own:
        file.write_text("mine")
    for _ in range(2):
        with pytest.warns(UserWarning, match="is left as it is"):
            inference.predict_files(model, tmp_path / "in", tmp_path / "out", overwrite=True)
    assert [file.read_text() for file in own] == ["mine"] * 2


def test_a_change_in_the_middle_of_a_long_file_is_noticed(model, tmp_path):
    def n_events(seizures, changed):
        recording = simulated(900, seizures)
        recording.signal[:, :2] = torch.tensor([-1e-3, 1e-3])  # so that the header stays
        os.utime(write_edf(tmp_path / "night.edf", recording), (changed, changed))
        inference.predict_files(model, tmp_path / "night.edf", tmp_path / "out")
        return len(read_table(tmp_path / "out/detections.tsv"))

    assert (n_events([], 1e9), n_events([(440, 470)], 2e9)) == (0, 1)


@pytest.mark.parametrize("first", [0, 1])
def test_shards_end_with_the_files_of_a_single_run(model, tmp_path, first):
    for k in range(4):
        write_szcore(tmp_path / "in", k, 0, 40, [(10, 30)] * (k % 2))
    (tmp_path / "in/broken.edf").touch()

    def scan(name, shard=None):
        with contextlib.suppress(InputError):
            inference.predict_files(
                model, tmp_path / "in", tmp_path / name, shard=shard, pictures=False
            )

    scan("one")
    with locked(tmp_path / "many", "shard-2-of-3"):  # another shard is at work
        scan("many", f"{3 * first}/3")
        with pytest.raises(InputError, match="still running"):
            inference.predict_files(model, tmp_path / "in", tmp_path / "many")
    assert [row["status"] for row in read_table(tmp_path / "many/summary.tsv")].count(
        "pending"
    ) == 3
    assert not (tmp_path / "many/scores.json").exists()
    scan("many", "2/3")
    scan("many", "1/3")
    for name in ("summary.tsv", "detections.tsv", "review.html", "scores.json"):
        assert (tmp_path / "many" / name).read_text() == (tmp_path / "one" / name).read_text()
    with pytest.raises(InputError, match="must be K/N"):
        inference.predict_files(model, tmp_path / "in", tmp_path / "many", shard="4/3")


def test_a_list_chooses_the_files(model, tmp_path):
    a, *_ = (write_edf(tmp_path / f"in/{name}/x y.edf", simulated(12)) for name in "abc")
    (listing := tmp_path / "list.txt").write_text(f'"{a}"\r\n\r\nc/x y.edf\r\ngone.edf', "utf-16")
    with pytest.raises(InputError, match="1 of 3 recordings"):
        inference.predict_files(model, tmp_path / "in", tmp_path / "out", files=listing)
    rows = [(r["recording"], r["status"]) for r in read_table(tmp_path / "out/summary.tsv")]
    assert rows == [("a/x y.edf", "done"), ("c/x y.edf", "done"), ("gone.edf", "failed")]
    with pytest.raises(InputError, match="does not lie in"):
        inference.predict_files(model, tmp_path / "in", tmp_path / "out", files=["../list.txt"])


@pytest.mark.filterwarnings("ignore:.*(signal in only|or are flat)")
@pytest.mark.parametrize("kind", ["shipped", "windows", "frames"])
def test_short_files_share_a_batch_and_keep_their_own_answers(kind, model, tmp_path, monkeypatch):
    model = {"shipped": lambda: models.load("builtin:seizure"), "frames": labeller}.get(
        kind, lambda: model
    )()
    for k in range(5):
        recording = (
            bursts(k, seconds=9 + k)
            if kind == "frames"
            else simulated(20 + 3 * k, [(5, 15)] * (k % 2), k)
        )
        recording.signal[:, : 256 * k] = 0
        write_edf(tmp_path / f"in/{k}.edf", recording)
    alone = inference.predict_files(model, tmp_path / "in", tmp_path / "alone", pictures=False)
    calls, logits = [], WindowClassifier.logits
    monkeypatch.setattr(WindowClassifier, "logits", lambda *own: calls.append(1) or logits(*own))
    monkeypatch.setattr(_worker, "_shares_batches", lambda _: True)
    shared = inference.predict_files(model, tmp_path / "in", tmp_path / "shared", pictures=False)
    assert len(calls) == 1
    for pair in zip(alone, shared, strict=True):
        np.testing.assert_allclose(*(Answers.read(table).p for table in pair), atol=1e-4)
