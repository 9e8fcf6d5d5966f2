"""The shipped detector that labels every second."""

import json
from pathlib import Path

import pytest
import torch
import torch.nn.functional as F

from eegtorch import data, inference, models, spatial
from eegtorch.cli import main
from tests.compare import assert_near
from tests.files import read_table, write_edf
from tests.inference.planted import ARTIFACTS, IMITATIONS, SPAN, focal_seizure, planted
from tests.seizures import simulated, write_szcore

FOLDER = Path(models.__file__).parent / "builtin/seizure_v2"
pytestmark = pytest.mark.filterwarnings("ignore:.*(or are flat|times the amplitude|signal in only)")


@pytest.fixture(scope="module")
def model():
    return models.load("builtin:seizure_v2")


@pytest.fixture(scope="module")
def backgrounds(recordings):
    return [recordings / "eegmmidb/S002/S002R04.edf", data.find_recordings(recordings / "rest")[0]]


def events(model, recording):
    return inference.predict(model, recording).events(model.detection)


def test_it_is_small_and_its_card_credits_the_data():
    assert sum(file.stat().st_size for file in FOLDER.iterdir()) < 2e6
    card = (FOLDER / "README.md").read_text("utf-8")
    assert all(name in card for name in ("Detti", "Shoeb", "Mumtaz", "Schalk", "not a medical"))


@pytest.mark.parametrize("change", ARTIFACTS + IMITATIONS, ids=lambda f: f.__name__)
def test_what_is_no_seizure_raises_no_alarm(model, backgrounds, change):
    assert [events(model, planted(path, change)) for path in backgrounds] == [[], []]


def test_a_planted_seizure_is_found_with_its_onset_and_channels(backgrounds, tmp_path):
    from epilepsy2bids.annotations import Annotations

    file = write_edf(tmp_path / "a.edf", planted(backgrounds[1], focal_seizure, focus="T7"))
    assert (
        main(["predict", "model=builtin:seizure_v2", f"input={file}", f"output={tmp_path}/o"]) == 0
    )
    (event,) = Annotations.loadTsv(tmp_path / "o/a_events.tsv").events
    assert (event["onset"], event["onset"] + event["duration"]) == pytest.approx(SPAN, abs=4)
    assert {"T7" in name.split("-") for name in event["channels"]} == {True}
    assert len(read_table(tmp_path / "o/a_predictions.tsv")) == 120


def test_six_seconds_of_seizure_are_enough_and_so_are_two_pairs(model, recordings):
    whole = data.read_recording(recordings / "chbmit/chb01_03_Seizure.edf").resample(100)
    clips = [
        data.Recording(x, 100, whole.channels) for x in whole.signal[:, 100:3700].split(600, 1)
    ]
    assert all(inference.predict(model, clip).labels == ["sz"] * 6 for clip in clips)
    assert [(0, 6, "sz")] in [events(model, clip) for clip in clips]
    assert events(model, whole.pick(["T7-P7", "T8-P8"]))


@pytest.mark.parametrize("seconds", [7.5, 530])
def test_a_scan_gives_what_the_network_gives_in_one_pass(model, seconds):
    recording = simulated(seconds, [(2, 7), *[(230, 260)] * (seconds > 260)]).resample(96)
    pairs = ["Fp1-F7", "F7-T7", "T7-P7", "P7-O1"]
    left = recording.pick(["Fp1", "F7", "T3", "T5", "O1"])
    x = spatial.bipolar(left.signal, pairs, left.channels)[None]
    expected = model(F.pad(x, (0, -x.shape[-1] % 288), "replicate"))[0].softmax(0).T
    found = inference.predict(model, left, batch_size=2).probabilities
    assert_near(found, expected[: int(seconds)], 1e-4)


def test_a_gap_or_a_flat_stretch_has_no_answer_and_spoils_no_other(model):
    recording = simulated(150).resample(96)
    whole = inference.predict(model, recording).probabilities
    recording.signal[0, 10 * 96], recording.signal[:, 21 * 96 : 30 * 96] = torch.nan, 0
    found = inference.predict(model, recording).probabilities
    assert found[:, 0].isnan().nonzero()[:, 0].tolist() == [9, 10, 11, *range(21, 30)]
    assert_near(found[60:], whole[60:], 1e-6)


def test_it_streams_at_most_43_seconds_behind(model):
    recording = simulated(130, [(40, 70)])
    stream, parts = inference.Stream(model, channels=recording.channels, sfreq=recording.sfreq), []
    for second, chunk in enumerate(recording.signal.split(128, 1), 1):
        parts.append(stream.push(chunk))
        assert second - sum(len(part.onset) for part in parts) <= 43
    found = torch.cat([part.probabilities for part in [*parts, stream.finish()]])
    assert_near(found, inference.predict(model, recording).probabilities, 1e-4)


def test_it_exports_to_onnx(model, tmp_path):
    onnxruntime = pytest.importorskip("onnxruntime")
    inference.export_file(model, tmp_path / "a.onnx")
    x = simulated(72, [(30, 50)]).resample(96).signal.repeat(2, 1)[None, :18]
    session = onnxruntime.InferenceSession(tmp_path / "a.onnx")
    (found,) = session.run(None, {session.get_inputs()[0].name: x.numpy()})
    assert_near(found, model(x).softmax(1), 1e-3)


@pytest.mark.parametrize("patients", [1, 4])
def test_adapting_reports_the_shipped_detector_beside_the_new(model, patients, tmp_path, capsys):
    for patient in range(patients):
        for run in range(3 if patients == 1 else 1):
            write_szcore(tmp_path / "in", patient, run, 60, [(20, 45)])
    options = ["experiment=adapt", f"data.root={tmp_path}/in", f"output={tmp_path}/out"]
    quick = ["trainer.max_epochs=1", "trainer.sample_size=32", "report.relevance=false"]
    assert main(["train", *options, *quick, "split.n_folds=3", "inner_folds=3"]) == 0
    assert capsys.readouterr().out.count("unadapted") == patients + 1
    alarms = json.loads((tmp_path / "out/metrics.json").read_bytes())["unadapted"]["alarms"]
    inference.predict_files(model, tmp_path / "in", tmp_path / "scan", pictures=False)
    scores = json.loads((tmp_path / "scan/scores.json").read_bytes())
    assert alarms["found"] == scores["events"]["true_positives"]
    assert alarms["roc_auc"] == pytest.approx(scores["roc_auc"], abs=1e-3)
