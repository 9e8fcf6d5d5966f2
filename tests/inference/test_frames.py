"""A model that labels every frame, along a recording, live, and exported."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from eegtorch import data, epilepsy, inference, models, networks
from eegtorch.errors import InputError
from tests.bursts import bursts
from tests.compare import assert_near
from tests.files import read_table, write_edf


def labeller(causal=False):
    """Windows of 64 frames, each of which answers for its middle 16."""
    torch.manual_seed(0)
    stages = [
        models.Standardize(per="all"),
        networks.UNet(2, width=6, depth=2, stride=5, causal=causal),
        networks.FrameHead(6, 3),
    ]
    return models.Model(
        models.Pipeline(stages).fit(bursts(0).signal[None]),
        channels=["C3", "C4"],
        sfreq=100,
        classes=["none", "a", "b"],
        windowing=models.Windowing(4.0, step=0.8, frame=0.05),
    ).eval()


@pytest.mark.parametrize("batch_size", [1, 7])
def test_the_pieces_give_what_one_pass_over_the_whole_recording_gives(batch_size):
    model, recording = labeller(), bursts(1, seconds=20)
    found = inference.predict(model, recording, batch_size=batch_size)
    assert_near(np.array(found.onset), 0.05 * np.arange(400), 1e-12)
    whole = model.pipeline(recording.signal[None])[0].softmax(0).T
    assert whole.std(0).min() > 1e-3
    assert_near(found.probabilities[32:-32], whole[32:-32], 1e-5)


def test_frames_in_a_gap_get_no_label_and_distant_ones_are_unchanged():
    model, recording = labeller(), bursts(1, seconds=20)
    expected = inference.predict(model, recording).probabilities
    recording.signal[0, 1002:1047] = torch.nan
    with pytest.warns(UserWarning, match="10 of 400 frames"):
        found = inference.predict(model, recording)
    assert [k for k, label in enumerate(found.labels) if label is None] == list(range(200, 210))
    assert_near(found.probabilities[:160], expected[:160], 1e-6)
    assert sum(event.duration for event in found.events()) == pytest.approx(19.5)


@given(st.lists(st.integers(0, 700), max_size=8), st.booleans(), st.sampled_from([100.0, 160.0]))
def test_a_stream_gives_the_offline_answers(cuts, causal, sfreq):
    model, recording = labeller(causal), bursts(1, sfreq=sfreq, seconds=7)
    stream = inference.Stream(model, sfreq=sfreq, allow_lookahead=not causal)
    parts = [stream.push(chunk) for chunk in recording.signal.tensor_split(sorted(cuts), 1)]
    if causal and sfreq == 100:  # each frame is answered as soon as it is whole
        assert np.cumsum([len(part.onset) for part in parts]).tolist() == [
            k // 5 for k in [*sorted(cuts), 700]
        ]
    parts.append(stream.finish())
    expected = inference.predict(model, recording)
    assert [onset for part in parts for onset in part.onset] == expected.onset
    assert_near(torch.cat([part.probabilities for part in parts]), expected.probabilities, 1e-4)


def test_a_stream_keeps_little_and_refuses_a_network_that_looks_ahead_unannounced():
    stream = inference.Stream(labeller(causal=True))
    for chunk in bursts(0).signal.split(250, 1):
        stream.push(chunk)
    assert stream._buffer.shape[1] < 500
    model = labeller()
    model.pipeline[1].looks_ahead = False
    with pytest.raises(InputError, match="depends on later samples"):
        inference.Stream(model)


def test_events_follow_the_rule_or_else_the_most_probable_class():
    p = torch.tensor([0.1, 0.45, 0.7, 0.45, 0.1, 0.45, 0.1, 0.9]).double()
    found = inference.Predictions(
        [2 + k / 2 for k in range(8)], [0.5] * 8, torch.stack([1 - p, p], 1), ["no", "yes"]
    )
    assert found.events(epilepsy.EventRule(0, 0.6, 0.4, 0, 1)) == [(2.5, 1.5, "yes")]
    assert found.events() == [(2, 1, "no"), (3, 0.5, "yes"), (3.5, 2, "no"), (5.5, 0.5, "yes")]
    with pytest.raises(InputError, match="rows that adjoin"):
        replace(found, duration=[2.0] * 8).events()


def test_files_are_written_in_parts_and_a_reference_is_never_replaced(tmp_path):
    model, peaks = labeller(), []
    for seconds in (1000, 3000):
        file = write_edf(tmp_path / f"{seconds}.edf", bursts(0, seconds=seconds))
        tracemalloc.start()
        (table,) = inference.predict_files(model, file, tmp_path / "out")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0]
    expected, rows = inference.predict(model, data.read_recording(file)), read_table(table)
    assert [row["label"] for row in rows] == expected.labels
    assert_near(np.array([row["onset"] for row in rows], float), np.array(expected.onset), 1e-9)
    assert len(read_table(tmp_path / "out/3000_events.tsv")) == len(expected.events())
    (tmp_path / "3000_events.tsv").write_text("onset\tduration\ttrial_type\n1\t1\ta\n")
    with pytest.raises(InputError, match="holds the reference events"):
        inference.predict_files(model, file, tmp_path, overwrite=True)
    with pytest.raises(InputError, match="leave out cues and step"):
        inference.predict(model, file, step=1)
