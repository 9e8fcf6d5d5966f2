import dataclasses
import json
import shutil

import pytest
import torch

from eegtorch import data, inference, models, spatial
from eegtorch.cli import main
from eegtorch.errors import InputError
from eegtorch.inference import _scanning
from tests.compare import assert_near
from tests.files import read_table, write_edf
from tests.seizures import ELECTRODES, simulated, write_szcore

NEW = simulated(80, [(24, 52)], seed=99)
ICTAL = ["bckg"] * 6 + ["sz"] * 7 + ["bckg"] * 7


@pytest.fixture(scope="module")
def model(seizure_run):
    return models.load(seizure_run / "models/all")


def test_any_number_and_order_of_channels_and_flat_ones_count_as_absent(model):
    x = data.sliding_windows(NEW, 4).read()
    assert_near(model(x.flip(1)), model(x), 1e-4)
    assert_near(model(torch.cat([x, torch.full_like(x[:, :5], 1e-3)], 1)), model(x), 1e-4)
    assert model(x[:, :1]).isfinite().all()


def test_referential_bipolar_and_other_rates_give_one_answer(model):
    expected = inference.predict(model, NEW)
    assert expected.labels == ICTAL
    pairs = [
        pair for pair in model.channels if not set(pair.split("-")) & {"P3", "F4", "C4", "P4", "Cz"}
    ]
    bipolar = data.Recording(spatial.bipolar(NEW.signal, pairs, ELECTRODES), 128, pairs)
    assert_near(inference.predict(model, bipolar).probabilities, expected.probabilities, 1e-4)
    assert inference.predict(model, NEW.resample(500)).labels == ICTAL
    with pytest.warns(UserWarning, match="used as they are"):
        assert (
            inference.predict(
                model, dataclasses.replace(bipolar, channels=list("abcdefghij"))
            ).labels
            == ICTAL
        )


def test_a_dead_electrode_is_left_out_and_a_dead_stretch_gets_no_answer(model):
    signal = NEW.signal.clone()
    signal[-1], signal[:, :512] = 0, 0
    with pytest.warns(UserWarning, match="1 of 20 windows"):
        found = inference.predict(model, dataclasses.replace(NEW, signal=signal))
    assert found.labels == [None, *ICTAL[1:]]
    assert_near(
        found.probabilities[1:],
        inference.predict(model, NEW.pick(ELECTRODES[:-1])).probabilities[1:],
        1e-4,
    )


@pytest.mark.parametrize("sfreq", [128, 200])
def test_chunks_and_streams_give_the_answers_of_the_whole(model, tmp_path, sfreq):
    path = write_edf(tmp_path / "a.edf", NEW.resample(sfreq))
    whole = data.read_recording(path)
    expected = inference.predict(model, whole.resample(128), step=1.3)
    for size in (1, 7):
        found = inference.predict(model, data.open_recording(path), step=1.3, batch_size=size)
        assert_near(found.probabilities, expected.probabilities, 1e-4)
    stream = inference.Stream(model, channels=ELECTRODES, sfreq=sfreq, step=1.3)
    answers = []
    for chunk in whole.signal.tensor_split(torch.randint(whole.n_samples, (60,)).sort().values, 1):
        answers.append(stream.push(chunk))
        assert stream._buffer.shape[1] < 6 * sfreq
    answers.append(stream.finish())
    assert [onset for answer in answers for onset in answer.onset] == expected.onset
    assert_near(
        torch.cat([answer.probabilities for answer in answers]), expected.probabilities, 1e-4
    )


def test_a_stream_answers_at_once_and_survives_a_bad_chunk(model):
    stream = inference.Stream(model, channels=ELECTRODES)
    assert stream.push(NEW.signal[:, :511]).onset == []
    with pytest.raises(InputError, match="11 channels"):
        stream.push(torch.zeros(11, 1))
    assert stream.push(NEW.signal[:, 511:512]).labels == ["bckg"]
    stream.push(torch.full((12, 1), torch.nan))
    assert stream.push(NEW.signal[:, 513:1536]).labels == [None, "bckg"]


def test_a_model_that_looks_ahead_is_refused_by_its_stage(own_run):
    motor = models.load(own_run / "models/p0")
    with pytest.raises(InputError, match=r"stage filter \(Butterworth\) looks ahead"):
        inference.Stream(motor, step=1)
    raw = data.simulate_motor_imagery(n_trials=2)
    found = inference.Stream(motor, step=1, allow_lookahead=True).push(raw.signal)
    assert_near(found.probabilities, inference.predict(motor, raw, step=1).probabilities, 1e-6)


def test_the_command_writes_szcores_tables_scores_and_pictures(seizure_run, tmp_path, capsys):
    write_szcore(tmp_path / "in", 5, 0, 200, [(100, 140)])
    write_szcore(tmp_path / "in", 6, 0, 61, [])
    command = [
        "predict",
        f"model={seizure_run}/models/all",
        f"input={tmp_path}/in",
        f"output={tmp_path}/out",
    ]
    assert main(command) == 0
    assert "sensitivity" in capsys.readouterr().out
    (seizure,), (calm,) = (
        read_table(tmp_path / f"out/sub-{n}/eeg/sub-{n}_run-0_eeg_events.tsv") for n in (5, 6)
    )
    assert (seizure["onset"], seizure["duration"], seizure["eventType"]) == (
        "100.00",
        "40.00",
        "sz",
    )
    assert calm == {
        "onset": "0.00",
        "duration": "61.00",
        "eventType": "bckg",
        "confidence": "n/a",
        "channels": "n/a",
        "dateTime": "1985-01-01 00:00:00",
        "recordingDuration": "61.00",
    }
    scores = json.loads((tmp_path / "out/scores.json").read_text())
    assert (
        scores["events"]["f1"],
        scores["samples"]["f1"],
        scores["roc_auc"],
        scores["n_recordings"],
    ) == (1, 1, 1, 2)
    assert len(list(tmp_path.glob("out/*/eeg/*_timeline.png"))) == 2
    assert main([*command, "detection.min_duration=60"]) == 2
    assert main([*command, "detection.min_duration=60", "overwrite=true"]) == 0
    assert json.loads((tmp_path / "out/scores.json").read_text())["events"]["f1"] == 0


def test_szcores_own_reader_finds_the_events_and_gives_our_f1(model, tmp_path):
    from epilepsy2bids.annotations import Annotations
    from timescoring import annotations, scoring

    truth, found = tmp_path / "in", tmp_path / "out"
    write_szcore(truth, 5, 0, 900, [(100, 140), (400, 430), (700, 750)])
    (table,) = truth.rglob("*.tsv")  # one hit, one miss and two false alarms
    table.write_text(table.read_text().replace("400\t30", "250\t10").rsplit("\n", 1)[0])
    inference.predict_files(model, truth, found)
    masks = [
        annotations.Annotation(Annotations.loadTsv(file).getMask(1), 1)
        for file in (table, found / table.relative_to(truth))
    ]
    ours = json.loads((found / "scores.json").read_text())
    assert ours["events"]["f1"] == pytest.approx(scoring.EventScoring(*masks).f1) == 0.4
    assert ours["samples"]["f1"] == pytest.approx(scoring.SampleScoring(*masks).f1)


def test_the_bids_name_follows_our_events_and_replaces_no_others(model, tmp_path):
    write_szcore(tmp_path / "in", 5, 0, 80, [(24, 52)])
    copy = tmp_path / "out/sub-5/eeg/sub-5_run-0_events.tsv"
    inference.predict_files(model, tmp_path / "in", tmp_path / "out")
    copy.unlink()
    inference.predict_files(model, tmp_path / "in", tmp_path / "out")
    assert read_table(copy)[0]["eventType"] == "sz"
    strict = {"detection": dataclasses.replace(model.detection, min_duration=60), "overwrite": True}
    inference.predict_files(model, tmp_path / "in", tmp_path / "out", **strict)
    assert read_table(copy)[0]["eventType"] == "bckg"
    copy.write_text("a reference")
    with pytest.warns(UserWarning, match="holds other events"):
        inference.predict_files(model, tmp_path / "in", tmp_path / "out", **strict)
    assert copy.read_text() == "a reference"
    beside = tmp_path / "in/sub-5/eeg/sub-5_run-0_events.tsv"
    beside.unlink()
    inference.predict_files(model, tmp_path / "in", tmp_path / "in")
    assert not beside.exists()


def test_an_interrupted_call_goes_on_with_the_missing_files(model, tmp_path, monkeypatch):
    for seed, name in enumerate(("a/x.edf", "b/x.edf", "c/x.edf")):
        write_edf(tmp_path / "in" / name, simulated(12, seed=seed))
    written, write_text = [], _scanning.write_text

    def interrupted_once(path, text):
        written.append(path.parent.name)
        if len(written) == 2:
            raise KeyboardInterrupt
        write_text(path, text)

    monkeypatch.setattr(_scanning, "write_text", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        inference.predict_files(model, tmp_path / "in", tmp_path / "out")
    tables = inference.predict_files(model, tmp_path / "in", tmp_path / "out")
    assert (written, len({table.read_text() for table in tables})) == (["a", "b", "b", "c"], 3)
    shutil.copy(tmp_path / "in/a/x.edf", tmp_path / "in/c/x.edf")
    with pytest.raises(InputError, match="not from this model, input and options"):
        inference.predict_files(model, tmp_path / "in", tmp_path / "out")


def test_reference_events_are_never_replaced_nor_our_own_taken_for_them(model, tmp_path):
    for name in "ab":
        write_edf(tmp_path / f"{name}.edf", NEW)
    (tmp_path / "a_events.tsv").write_text("onset\tduration\teventType\n")
    with pytest.raises(InputError, match="holds the reference events"):
        inference.predict_files(model, tmp_path / "a.edf", tmp_path, overwrite=True)
    for _ in range(2):
        inference.predict_files(model, tmp_path / "b.edf", tmp_path, overwrite=True)
    assert not (tmp_path / "scores.json").exists()
