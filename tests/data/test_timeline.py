"""Events lie on the same samples, whatever holds them and however the recording was joined."""

import tempfile
import warnings
from itertools import pairwise
from pathlib import Path

import mne
import numpy as np
import pytest
import torch
import yaml
from hypothesis import given
from hypothesis import strategies as st

from eegtorch import cleaning, data
from eegtorch.cli import main
from eegtorch.data import Event, Recording
from tests.compare import assert_near
from tests.files import as_raw, simulated, write_edf, write_fif

RATE, SECONDS, SIZE = 50, 30, 50
SAMPLES = st.integers(2, RATE * SECONDS - 2)


@st.composite
def spans_and_joins(draw):
    """Spans that do not overlap, of the classes in turn. Some begin or end on a join."""
    edges = sorted(draw(st.sets(SAMPLES, min_size=6, max_size=12)))
    joins = draw(st.sets(st.one_of(SAMPLES, st.sampled_from(edges)), max_size=4))
    return [(a, b, "ab"[k % 2]) for k, (a, b) in enumerate(pairwise(edges))], joins


def first_samples(x):
    """The signal counts its own samples, in microvolts."""
    found = (1e6 * x[:, 0]).round().long()
    assert (found.diff() == 1).all()
    return found[:, 0].tolist()


@given(spans_and_joins())
def test_every_container_gives_the_same_trials(drawn):
    spans, joins = drawn
    ramp = 1e-6 * torch.arange(RATE * SECONDS).double().expand(2, -1)
    events = [Event(a / RATE, (b - a) / RATE, label) for a, b, label in spans]
    marks = [Event(first / RATE, 0, "EDGE boundary") for first in joins]
    whole, bare = (Recording(ramp, RATE, ["C3", "C4"], own) for own in (events + marks, marks))
    cues = [
        (a, label)
        for a, _, label in spans
        if a + SIZE <= ramp.shape[1] and not any(a < join < a + SIZE for join in joins)
    ]
    with tempfile.TemporaryDirectory() as name, warnings.catch_warnings(action="ignore"):
        folder = Path(name)
        files = [write_edf(folder / "a.edf", whole), write_fif(folder / "b_raw.fif", whole, 77)]
        files += [write_edf(folder / "c.edf", bare), write_fif(folder / "d_raw.fif", bare)]
        rows = "".join(f"{onset}\t{length}\t{label}\n" for onset, length, label in events)
        for stem in ("c", "d_raw"):
            (folder / f"{stem}_events.tsv").write_text(f"onset\tduration\ttrial_type\n{rows}")
        raw = as_raw(whole, 77)
        again = data.to_mne(data.from_mne(raw))
        for recording in (*map(data.open_recording, files), raw, again):
            windows = data.cued_epochs(recording, ["a", "b"], 0, SIZE / RATE)
            kept = (~windows.touch_gaps()).nonzero()[:, 0]
            labels = [windows.events[k].label for k in kept]
            assert list(zip(first_samples(windows.read(kept)), labels, strict=True)) == cues
        # Windows that slide by one sample fill each span from its first sample to its last.
        inside = [
            (first, "ab".index(label))
            for a, b, label in spans
            for first in range(a, b - 1)
            if first + 1 not in joins
        ]
        for file in files if len({label for _, label in inside}) == 2 else ():
            trials = data.load_folder(file, ["a", "b"], window=2 / RATE, step=1 / RATE)
            assert list(zip(first_samples(trials.x), trials.y.tolist(), strict=True)) == inside


def test_a_raw_is_cleaned_as_its_file_is(recordings):
    file = recordings / "labels/joined_runs/joined_raw.fif"
    sources = data.open_recording(file), mne.io.read_raw_fif(file, verbose="error")
    found = [cleaning.clean(one, blinks=False).recording.signal.nan_to_num() for one in sources]
    assert_near(*found, 0)
    assert found[1].abs().max() < 1e-4


def test_windows_within_an_event_start_at_the_event(recordings):
    file = recordings / "eegmmidb/S001/S001R04.edf"
    cues = [event.onset for event in data.open_recording(file).events if event.label != "T0"]
    np.testing.assert_allclose(data.load_folder(file, ["T1", "T2"], window=3).onset, cues)
    assert len(cues) == 15
    assert len(data.load_folder(file, ["T1", "T2"], window=3, grid="recording")) == 5


@pytest.mark.parametrize("command", ["train", "sweep"])
def test_what_was_begun_on_the_recordings_grid_goes_on_with_it(command, tmp_path, capsys):
    events = [Event(1.5 + 6 * k, 5.2, "ab"[k % 2]) for k in range(6)]
    for k in range(4):
        write_edf(tmp_path / f"in/{k}.edf", simulated(["C3", "C4"], 40, seed=k, events=events))
    options = [command, "data=folder", f"data.root={tmp_path / 'in'}", "data.events=[a,b]"]
    options += ["data.window=2", "model=tangent", f"output={tmp_path / 'out'}"]
    options += ["+search.space={band:{low:{low:6.0,high:9.0}}}"] * (command == "sweep")
    first, then = {"train": ([], ["resume=true"]), "sweep": (["trials=1"], ["trials=2"])}[command]
    assert main([*options, "data.grid=recording", *first]) == 0
    # A release without the option stored none.
    stored = tmp_path / "out" / ("config.yaml" if command == "train" else "study.journal")
    text = stored.read_text().replace("  grid: recording\n", "").replace('"grid":"recording",', "")
    text = text.replace("- data.grid\n", "").replace('"data.grid"', '"seed"')  # under ``given``
    assert "grid" not in text
    stored.write_text(text)
    (tmp_path / "out/metrics.json").unlink()
    assert main([*options, *then, "data.grid=event"]) == 2
    assert main([*options, *then]) == 0, capsys.readouterr().err
    if command == "sweep":
        assert (
            yaml.safe_load((tmp_path / "out/best.yaml").read_text())["data"]["grid"] == "recording"
        )
