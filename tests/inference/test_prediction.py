import dataclasses

import pytest
import torch

from eegtorch import models
from eegtorch.data import Event, simulate_motor_imagery
from eegtorch.errors import InputError
from eegtorch.inference import predict, predict_files
from tests.compare import assert_near
from tests.files import read_table, write_fif

NEW = simulate_motor_imagery(n_trials=12, effect=0.6, seed=99)


@pytest.fixture(scope="module")
def model(own_run):
    return models.load(own_run / "models/p0")


def test_a_new_recording_gets_its_planted_labels(model):
    found = predict(model, NEW)
    assert found.onset == [event.onset for event in NEW.events]
    assert (
        sum(label == event.label for label, event in zip(found.labels, NEW.events, strict=True))
        >= 11
    )
    starts = [round((event.onset + 0.5) * 128) for event in NEW.events]
    by_hand = model(torch.stack([NEW.signal[:, start : start + 384] for start in starts]))
    assert_near(found.probabilities, by_hand.softmax(-1), 1e-5)


def test_another_rate_order_spelling_and_batch_size_change_nothing(model):
    names = [f"EEG {name.replace('T7', 'T3').upper()}-REF" for name in NEW.channels[::-1]]
    smooth = NEW.resample(100).resample(128)  # nothing near Nyquist, which a round trip would lose
    other = dataclasses.replace(smooth, signal=smooth.signal.flip(0), channels=names).resample(250)
    assert_near(
        predict(model, other, batch_size=5).probabilities,
        predict(model, smooth).probabilities,
        1e-3,
    )


def test_windows_and_other_cues(model):
    assert predict(model, NEW, step=0.5).onset[:3] == [0, 0.5, 1]
    renamed = dataclasses.replace(NEW, events=[Event(3.0, 0, "go")])
    with pytest.raises(InputError, match=r"none of the cues left, right \(its events: go\)"):
        predict(model, renamed)
    assert predict(model, renamed, cues=["go"]).labels == predict(model, NEW).labels[:1]


def test_a_cue_at_the_very_end_keeps_its_row_without_a_label(model, tmp_path):
    path = write_fif(
        tmp_path / "a_raw.fif",
        dataclasses.replace(NEW, events=[*NEW.events, Event(74.0, 0, "left")]),
    )
    with pytest.warns(UserWarning, match="1 of 13 cues"):
        (table,) = predict_files(model, path, tmp_path)
    assert table.name == "a_raw_predictions.tsv"
    assert read_table(table)[-1] == {
        "onset": "74",
        "duration": "0",
        "label": "n/a",
        "left": "n/a",
        "right": "n/a",
    }


def test_a_nan_costs_only_its_own_row_at_any_rate(model):
    for clean in (NEW, NEW.resample(200)):
        broken = dataclasses.replace(clean, signal=clean.signal.clone())
        broken.signal[8, round(4 * clean.sfreq)] = torch.nan
        with pytest.warns(UserWarning, match="1 of 12 windows touch a gap"):
            found = predict(model, broken)
        assert found.labels[0] is None
        assert_near(found.probabilities[1:], predict(model, clean).probabilities[1:], 1e-4)


def test_a_bad_file_is_reported_and_the_others_finish(model, tmp_path):
    write_fif(tmp_path / "in/a_raw.fif", NEW).write_text("not EEG")
    write_fif(tmp_path / "in/b_raw.fif", NEW.pick(NEW.channels[1:]))
    write_fif(tmp_path / "in/c_raw.fif", NEW)
    with pytest.raises(
        InputError, match=r"2 of 3 recordings.*\n.*cannot be read.*\n.*no channel Fp1"
    ):
        predict_files(model, tmp_path / "in", tmp_path / "out")
    assert [path.name for path in (tmp_path / "out").glob("*.tsv")] == ["c_raw_predictions.tsv"]
