"""``eegtorch stream``, and the causal models that it takes."""

import dataclasses
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from eegtorch import data, inference, models, training
from eegtorch.cli import main
from eegtorch.inference._timing import SampleClock
from tests.compare import assert_near
from tests.network import isolated


@pytest.fixture(scope="module")
def motor(recordings, tmp_path_factory):
    """A causal model of one person, and 30 s of a run that it has not seen."""
    output, root = tmp_path_factory.mktemp("causal"), recordings / "eegmmidb"
    options = ["data.subjects=[S002]", "data.runs=[3,4,7]", "model=csp_lda", "causal=true"]
    assert (
        main(["train", "experiment=motor", f"data.root={root}", *options, f"output={output}"]) == 0
    )
    whole = data.read_recording(root / "S002/S002R08.edf")
    events = [event for event in whole.events if event.onset < 25]
    return output / "models/S002", dataclasses.replace(
        whole, signal=whole.signal[:, :4800], events=events
    )


def replayed(recording, folder, **plan):
    np.save(folder / "signal.npy", 1e6 * recording.signal.numpy())
    about = {"signal": str(folder / "signal.npy"), "sfreq": recording.sfreq, "cues": []}
    plan = about | {"channels": [name.upper() for name in recording.channels], "unit": None} | plan
    command = isolated([sys.executable, Path(__file__).with_name("replay.py"), json.dumps(plan)])
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout.splitlines()[-1])


def test_it_gives_the_offline_answers_through_a_gap_and_a_return(motor, tmp_path):
    folder, recording = motor
    model, holed = models.load(folder), recording.signal.clone()
    holed[:, 2000:2003] = torch.nan
    with pytest.warns(UserWarning, match="touch a gap"):
        first = inference.predict(model, dataclasses.replace(recording, signal=holed), step=0.5)
    again = inference.predict(model, recording.signal[:, :800], step=0.5)
    parts = [
        {
            "order": list(range(64)),
            "spans": [[0, 2000], [2003, 4800]],
            "expected": len(first.onset),
        },
        {"order": list(range(63, -1, -1)), "spans": [[0, 800]], "expected": len(again.onset)},
    ]
    found = replayed(recording, tmp_path, options=[f"model={folder}", "step=0.5"], parts=parts)
    expected = torch.cat([first.probabilities, again.probabilities]).numpy()
    np.testing.assert_allclose([p for p, _ in found["published"]], expected, atol=1e-3)
    ends = [
        t + start + 3 - 1 / 160
        for t, one in zip(found["origins"], (first, again), strict=True)
        for start in one.onset
    ]
    np.testing.assert_allclose([t for _, t in found["published"]], ends, atol=2e-3, rtol=0)
    header, *rows = (line.rstrip("\n").split("\t") for line in found["lines"])
    assert header == ["time", "latency", "label", *found["classes"]]
    assert [row[2] for row in rows] == [label or "n/a" for label in first.labels + again.labels]
    assert first.labels.count(None) == 6
    assert "3 samples lost" in found["said"]
    assert "amp is gone" in found["said"]
    assert found["status"] == 143


def test_it_decides_at_markers_from_a_source_of_another_rate(motor, tmp_path):
    folder, recording = motor
    faster = recording.resample(500)
    expected = inference.predict(models.load(folder), faster)
    parts = [{"order": list(range(64)), "spans": [[0, 15000]], "expected": len(expected.onset)}]
    cues = [(0.0, "Übung"), *((event.onset, event.label) for event in faster.events)]
    options = [f"model={folder}", "markers=cues"]
    found = replayed(faster, tmp_path, options=options, parts=parts, cues=cues, unit="microvolts")
    assert len(expected.onset) == 3
    assert_near([p for p, _ in found["published"]], expected.probabilities, 1e-3)


def test_a_source_that_is_not_there_is_an_error(motor):
    command = [
        sys.executable,
        "-m",
        "eegtorch",
        "stream",
        f"model={motor[0]}",
        "source=a b",
        "timeout=1",
    ]
    done = subprocess.run(isolated(command), capture_output=True, text=True)
    assert done.returncode == 2
    assert "no LSL stream named a b was found in 1 s" in done.stderr


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ([], "train it with causal=true"),
        (["markers=m", "step=1"], "no step"),
        (["name=a"], "another"),
    ],
)
def test_what_cannot_stream_is_refused_before_any_search(
    options, message, own_run, capsys, monkeypatch
):
    monkeypatch.setitem(sys.modules, "eegtorch.inference._lsl", None)
    assert main(["stream", f"model={own_run}/models/p0", "source=a", *options]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize("name", ["filter_bank", "csp_lda", "tangent", "xdawn", "flicker"])
def test_one_option_makes_a_model_stream_whatever_the_offset(name):
    trials = data.load_simulated(n_subjects=1, n_runs=1, n_trials=12)
    options = ["causal=true", "trainer.max_epochs=0", "flicker=[9,11]"]
    about = {"sfreq": trials.sfreq, "channels": trials.channels, "overrides": options}
    estimator = training.EEGClassifier(name, **about).fit(trials.x, trials.y)
    found = inference.Stream(estimator.model_).push(trials.x[:4].transpose(0, 1).flatten(1) + 1e-3)
    assert_near(found.probabilities, estimator.predict_proba(trials.x[:4]), 1e-3)


def test_a_model_without_a_causal_form_is_refused(tmp_path, capsys):
    assert main(["train", "model=wavelet_cp", "causal=true", f"output={tmp_path}"]) == 2
    assert "has no causal form" in capsys.readouterr().err


@given(st.sets(st.integers(1, 198), max_size=40), st.integers(1, 50))
def test_lost_samples_keep_their_places(lost, size):
    clock, kept = SampleClock(250, 300, None), np.array([k for k in range(200) if k not in lost])
    parts = np.split(kept, range(size, len(kept), size))
    found = np.concatenate([clock.filled(k[None] * 1.0, 5e4 + k / 250) for k in parts], 1)
    np.testing.assert_equal(found[0], [np.nan if k in lost else k for k in range(200)])
    assert clock.time_at(0.5) == pytest.approx(5e4 + 0.5, abs=1e-6)


def test_jitter_is_no_loss_once_it_is_known_and_a_long_gap_takes_no_room():
    clock, late = SampleClock(250, 300, None), np.random.default_rng(0).uniform(0, 0.03, 400)
    sizes = [
        clock.filled(np.ones((1, 10)), (10 * k + np.arange(10)) / 250 + late[k]).size
        for k in range(400)
    ]
    assert set(sizes[20:]) == {10}
    assert clock.filled(np.ones((1, 1)), np.array([1e6])).size == 301
