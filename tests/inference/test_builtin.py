"""The shipped seizure detector. It was not trained on the eegmmidb recordings."""

import json
from pathlib import Path

import pytest
import torch

from eegtorch import data, epilepsy, inference, models, spatial
from eegtorch._runtime.text import read_table
from eegtorch.cli import main
from eegtorch.errors import InputError, MissingFileError
from tests.compare import assert_near
from tests.files import write_edf
from tests.inference.planted import ARTIFACTS, SPAN, focal_seizure, planted
from tests.seizures import simulated

FOLDER = Path(models.__file__).parent / "builtin/seizure"
pytestmark = pytest.mark.filterwarnings("ignore:.*or are flat")


@pytest.fixture(scope="module")
def model():
    return models.load("builtin:seizure")


@pytest.fixture(scope="module")
def backgrounds(recordings):
    others = [recordings / f"eegmmidb/S00{k}/S00{k}R04.edf" for k in (2, 3)]
    return [*others, data.find_recordings(recordings / "rest")[0]]


def events(model, recording):
    found = inference.predict(model, recording)
    p = found.probabilities[:, 1]
    return epilepsy.find_events(p, found.onset, found.duration[0], model.detection)


def test_it_is_small_and_its_card_credits_the_data(model):
    assert model.classes == ["bckg", "sz"]
    assert sum(file.stat().st_size for file in FOLDER.iterdir()) < 2e6
    card = (FOLDER / "README.md").read_text("utf-8")
    assert all(name in card for name in ("Detti", "Shoeb", "Mumtaz", "not a medical device"))
    with pytest.raises(MissingFileError, match=r"ships no model named siezure; .*seizure"):
        models.load("builtin:siezure")


@pytest.mark.filterwarnings("ignore:.*times the amplitude")
@pytest.mark.parametrize("artifact", ARTIFACTS, ids=lambda f: f.__name__)
def test_an_artifact_in_real_background_raises_no_alarm(model, backgrounds, artifact):
    assert [events(model, planted(path, artifact)) for path in backgrounds] == [[]] * 3


def test_the_kernels_give_the_portable_forms_answers_on_a_real_seizure(
    model, recordings, monkeypatch
):
    recording = data.read_recording(recordings / "chbmit/chb01_03_Seizure.edf")
    recording.signal[3, 2000:5000] = 0
    found = inference.predict(model, recording).probabilities
    monkeypatch.setenv("EEGTORCH_KERNELS", "torch")
    assert_near(found.log(), inference.predict(model, recording).probabilities.log(), 1e-5)


@pytest.mark.parametrize("focus", ["T7", "C4"])
def test_a_planted_seizure_is_found_and_its_channels_named(backgrounds, focus, tmp_path):
    from epilepsy2bids.annotations import Annotations

    file = write_edf(tmp_path / "ward.edf", planted(backgrounds[0], focal_seizure, focus=focus))
    assert (
        main(["predict", "model=builtin:seizure", f"input={file}", f"output={tmp_path}/out"]) == 0
    )
    found = Annotations.loadTsv(tmp_path / "out/ward_events.tsv").events
    for event in found:
        assert SPAN[0] - 15 <= event["onset"] <= SPAN[1] + 15 - event["duration"]
        assert {focus in name.split("-") for name in event["channels"]} == {True}
    assert sum(event["duration"] for event in found) > 30


def test_the_command_says_how_many_events_it_found_and_where(backgrounds, tmp_path, capsys):
    def last_line(source, output):
        assert (
            main(["predict", "model=builtin:seizure", f"input={source}", f"output={output}"]) == 0
        )
        return capsys.readouterr().out.splitlines()[-1]

    (ward := tmp_path / "ward").mkdir()
    file = write_edf(ward / "a.edf", planted(backgrounds[0], focal_seizure, focus="T7"))
    quiet = write_edf(ward / "b.1.edf", data.read_recording(backgrounds[1]))
    out = tmp_path / "out"
    assert last_line(file, out) == f"Found 1 event: see {out}/a_events.tsv and {out}/a_timeline.png"
    assert last_line(quiet, out).startswith(f"Found 0 events: see {out}/b.1_events.tsv")
    (out / "a_events.tsv").unlink()  # one recording is done again, and the other is not
    assert last_line(ward, out).startswith("Found 1 event, in 1 of 2 recordings")


def test_six_seconds_of_nothing_but_seizure_at_100_hz_are_enough(model, recordings, tmp_path):
    whole = data.read_recording(recordings / "chbmit/chb01_03_Seizure.edf").resample(100)

    def clip(seconds):
        return data.Recording(whole.signal[:, 2000 : 2000 + 100 * seconds], 100, whole.channels)

    assert events(model, clip(6)) == [(0, 6)]
    inference.predict_files(model, write_edf(tmp_path / "clip.edf", clip(6)), tmp_path / "out")
    (row,) = read_table(tmp_path / "out/clip_events.tsv", "onset")
    assert (row["duration"], row["recordingduration"], row["eventtype"]) == ("6.00", "6.00", "sz")
    assert "-" in row["channels"]
    with pytest.raises(InputError, match=r"lasts 5 s .* of at least 6 s"):
        inference.predict(model, clip(5))


@pytest.mark.parametrize("step", [None, 1.25])
def test_shared_frames_give_what_each_window_gives_alone(model, step):
    recording = simulated(40, [(10, 30)]).resample(96)
    pairs = [name for name in model.channels if name in ("Fp1-F7", "F7-T7", "T7-P7", "P7-O1")]
    left = recording.pick(["Fp1", "F7", "T3", "T5", "O1"])
    x = spatial.bipolar(left.signal, pairs, left.channels)
    windows = x.unfold(-1, 12 * 96, round(96 * (step or 3))).transpose(0, 1)
    with pytest.warns(UserWarning, match="only 4 of the model's 18"):
        found = inference.predict(model, left, step=step, batch_size=4)
    assert_near(found.probabilities, model(windows.flip(1)).softmax(-1), 1e-4)


def test_a_gap_takes_the_labels_of_its_own_windows_alone(model):
    recording = simulated(60).resample(96)
    whole = inference.predict(model, recording).probabilities
    recording.signal[0, 31 * 96] = torch.nan
    found = inference.predict(model, recording).probabilities
    assert found[:, 0].isnan().nonzero()[:, 0].tolist() == [7, 8, 9, 10]
    assert_near(found[11:], whole[11:], 1e-6)


def test_it_streams(model):
    recording = simulated(40, [(10, 30)])
    stream = inference.Stream(model, channels=recording.channels, sfreq=recording.sfreq)
    parts = [*map(stream.push, recording.signal.split(333, 1)), stream.finish()]
    found = torch.cat([part.probabilities for part in parts])
    assert_near(found, inference.predict(model, recording).probabilities, 1e-4)


def test_it_exports(model, tmp_path):
    assert main(["export", "model=builtin:seizure", f"output={tmp_path}/m.pt2"]) == 0
    x = 4e-5 * torch.randn(3, 18, 12 * 96)
    x[1, :5], x[2] = 0, 0
    assert_near(torch.export.load(tmp_path / "m.pt2").module()(x), model(x).softmax(-1), 1e-4)


def test_onnx_runtime_loads_it_without_a_word(model, tmp_path, capfd):
    onnxruntime = pytest.importorskip("onnxruntime")
    inference.export_file(model, tmp_path / "m.onnx")
    capfd.readouterr()
    session = onnxruntime.InferenceSession(tmp_path / "m.onnx", providers=["CPUExecutionProvider"])
    assert capfd.readouterr().err == ""
    x = 4e-5 * torch.randn(3, 18, 12 * 96)
    assert_near(session.run(None, {"x": x.numpy()})[0], model(x).softmax(-1), 1e-3)


def test_the_user_sets_the_rate_of_alarms(model, backgrounds, tmp_path, capsys):
    def count(*options):
        where = [f"input={backgrounds[0]}", f"output={tmp_path}", "overwrite=true"]
        assert main(["predict", "model=builtin:seizure", *where, *options]) == 0
        rows = read_table(next(tmp_path.glob("*_events.tsv")), "onset")
        return sum(row["eventtype"] == "sz" for row in rows)

    assert count("alarms_per_hour=1000") > count() == 0
    both = ["alarms_per_hour=1", "detection.smoothing=0", "input=a", "output=b"]
    assert main(["predict", "model=builtin:seizure", *both]) != 0
    assert "pass one of them" in capsys.readouterr().err


def test_it_adapts_to_a_users_own_patients(model, hospitals, tmp_path):
    options = ["experiment=hospitals", "init=builtin:seizure", "split.n_folds=2", "inner_folds=2"]
    options += [f"data.root=[{hospitals[0]},{hospitals[1]}]", f"output={tmp_path}"]
    options += ["trainer.max_epochs=1", "trainer.sample_size=32", "trainer.batch_size=8"]
    assert main(["train", *options]) == 0
    metrics = json.loads((tmp_path / "metrics.json").read_text("utf-8"))
    assert min(metrics["before_tuning"]["roc_auc"], metrics["roc_auc"]) > 0.9
    adapted = models.load(tmp_path / "models/all")
    before, after = (one.pipeline[0].mix.weight for one in (model, adapted))
    assert 0 < (after - before).abs().max() < 0.05
    assert adapted.alarm_rates != model.alarm_rates
