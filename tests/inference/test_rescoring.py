"""Another rule and other references, without running the model again."""

import dataclasses
import json
import shutil

import pytest

from eegtorch import data, inference, models, networks
from eegtorch.cli import main
from eegtorch.epilepsy import EventRule
from eegtorch.errors import InputError
from eegtorch.inference._classifier import WindowClassifier
from tests.files import read_table, write_edf
from tests.inference.test_frames import bursts, labeller
from tests.seizures import simulated

HEADER = "onset\tduration\teventType\n"


@pytest.fixture
def scan(seizure_run, tmp_path, monkeypatch):
    """Half an hour with planted seizures of 20, 40 and 60 s. The model cannot run after it."""
    model = models.load(seizure_run / "models/all")
    write_edf(
        tmp_path / "in/anna/night.edf", simulated(1800, [(200, 220), (600, 640), (1200, 1260)])
    )
    inference.predict_files(model, tmp_path / "in", tmp_path / "out")
    monkeypatch.delattr(WindowClassifier, "logits")
    return model


def counts(scores):
    return [scores["events"][k] for k in ("true_positives", "false_positives", "false_negatives")]


@pytest.mark.parametrize(
    ("name", "labels"),
    [
        ("anna/night_events.tsv", f"{HEADER}600\t40\tsz\n900\t30\tsz\n1200\t60\tsz"),
        ("night.tse_bi", "600 640 seiz 1\n900 930 seiz 1\n1200 1260 seiz 1"),
    ],
    ids=["table", "tusz"],
)
def test_labels_in_another_folder_need_no_recording(scan, tmp_path, name, labels, capsys):
    (file := tmp_path / "labels" / name).parent.mkdir(parents=True)
    file.write_text(labels)
    shutil.rmtree(tmp_path / "in")
    command = [
        "score",
        f"predictions={tmp_path}/out",
        f"reference={tmp_path}/labels",
        f"output={tmp_path}/s",
    ]
    assert main(command) == 0
    assert "anna" in capsys.readouterr().out
    scores = json.loads((tmp_path / "s/scores.json").read_bytes())
    assert (counts(scores), scores["events"]["false_alarms_per_day"]) == ([2, 1, 1], 48)
    (row,) = (r for r in read_table(tmp_path / "s/alarms.tsv") if r["threshold"] == "0.8")
    assert float(row["sensitivity"]) == pytest.approx(2 / 3)
    assert float(row["false_alarms_per_day"]) == pytest.approx(86400 / (1800 - 130))
    assert (tmp_path / "s/alarms.png").exists()
    assert main([*command, "detection.min_duration=50"]) == 0
    assert counts(json.loads((tmp_path / "s/scores.json").read_bytes())) == [1, 0, 2]
    assert [row["start"] for row in read_table(tmp_path / "s/detections.tsv")] == [
        "1985-01-01 00:20:00"
    ]


def test_it_gives_the_scans_own_scores_and_refuses_its_detections_as_labels(scan, tmp_path):
    assert inference.score_files(tmp_path / "out", tmp_path / "s") is None
    with pytest.raises(InputError, match="never taken for labels"):
        inference.score_files(tmp_path / "out", tmp_path / "s", reference=tmp_path / "out")
    with pytest.raises(InputError, match="no finished scan"):
        inference.score_files(tmp_path / "in", tmp_path / "s")
    (tmp_path / "in/anna/night_events.tsv").write_text(f"{HEADER}590\t40\tsz\n")
    inference.predict_files(scan, tmp_path / "in", tmp_path / "out")
    own = json.loads((tmp_path / "out/scores.json").read_bytes())
    for reference in (None, tmp_path / "in"):
        again = inference.score_files(tmp_path / "out", tmp_path / "s", reference=reference)
        assert again == own | {"detection": dataclasses.asdict(scan.detection)}


@pytest.mark.parametrize("option", ["refresh", "overwrite"])
def test_predict_takes_another_rule_from_the_stored_probabilities(scan, tmp_path, option):
    paths, rule = (tmp_path / "in", tmp_path / "out"), EventRule(min_duration=30)
    with pytest.raises(InputError, match="the rule for events differs"):
        inference.predict_files(scan, *paths, detection=rule)
    inference.predict_files(scan, *paths, detection=rule, **{option: True})
    assert [row["events"] for row in read_table(tmp_path / "out/summary.tsv")] == ["2"]


def test_other_events_are_reviewed_and_scored_by_their_overlap(tmp_path):
    model = labeller()
    name = "a"
    model.pipeline = models.Pipeline([*list(model.pipeline)[:2], networks.FrameHead(6, 2)])
    model.classes = ["none", name]
    write_edf(tmp_path / "in/a.edf", recording := bursts(0, seconds=60))
    middle = float(inference.predict(model, recording).probabilities[:, 1].median())
    rule = EventRule(0, middle, middle, 0, 0)
    inference.predict_files(model, tmp_path / "in", tmp_path / "out", detection=rule)
    found = data.read_events(tmp_path / "out/a_annotations.edf")
    assert len(found) == len(read_table(tmp_path / "out/detections.tsv")) > 3
    assert (tmp_path / "out/review.html").exists()
    (tmp_path / "labels").mkdir()
    rows = "".join(f"{e.onset}\t{e.duration}\t{who}\n" for e in found[:3] for who in "AB")
    (tmp_path / "labels/a_events.tsv").write_text(HEADER + rows)
    paths = {
        "predictions": tmp_path / "out",
        "output": tmp_path / "s",
        "reference": tmp_path / "labels",
    }
    with pytest.warns(UserWarning, match="no class of the model: A, B"):
        inference.score_files(**paths)
    assert counts(inference.score_files(**paths, labels={"A": name, "B": name})) == [
        3,
        len(found) - 3,
        0,
    ]

    rows = [
        f"a.edf\t{a}\t1\t{name}\t{v}" for a, v in ((5, "accepted"), (9, "rejected"), (12, "open"))
    ]
    (tmp_path / "in/verdicts.tsv").write_text(
        "\n".join(["recording\tonset\tduration\teventType\tverdict", *rows])
    )
    write_edf(tmp_path / "in/a.edf", dataclasses.replace(recording, events=[]))
    options = {"background": "none", "frame": 1, "window": 20, "context": 0}
    y = data.load_series(tmp_path / "in", [name], **options).y[0]
    assert y.tolist() == [{5: 1, 12: -100}.get(k, 0) for k in range(20)]
