"""Small commands on CUDA or the stand-in, against the CPU's results."""

import csv
import dataclasses
import json
import threading
from types import SimpleNamespace

import numpy as np
import pytest
import torch

from eegtorch import data, inference, models, training
from eegtorch.cli import main
from eegtorch.core.numerics import chunking
from eegtorch.errors import InputError
from tests.bursts import EVENTS, OPTIONS, write_people
from tests.compare import assert_near
from tests.device import ON_CUDA
from tests.devices.stand_in import LEDGER
from tests.files import read_table, write_edf

pytestmark = pytest.mark.usefixtures("as_auto")
SMALL = [
    "data.n_subjects=2",
    "data.n_runs=2",
    "data.n_trials=8",
    "data.tmax=1.5",
    "data.effect=0.7",
]
SMALL += ["trainer.progress=false", "trainer.validation_fraction=0"]


@pytest.fixture(scope="module")
def recording():
    return data.simulate_motor_imagery(n_trials=8, effect=0.7)


@pytest.fixture(scope="module")
def trials():
    return data.load_simulated(n_subjects=1, n_runs=1, n_trials=48, tmax=1.5, effect=0.7)


def decoder(trials, *overrides, model="tangent"):
    return training.EEGClassifier(model, sfreq=128, channels=trials.channels, overrides=overrides)


@pytest.fixture(scope="module")
def model(trials):
    fitted = decoder(trials, "trainer.accelerator=cpu", "causal=true", model="filter_bank")
    found = fitted.fit(trials.x, trials.y).model_
    found.windowing = trials.windowing
    return found


def uses_the_device(*command):
    def work():
        allocations = torch.cuda.memory_stats().get("allocation.all.allocated", 0) if ON_CUDA else 0
        return allocations + LEDGER.kernels.total()

    before = work()
    assert main(list(command)) == 0
    return work() > before


def on_both(folder, key, *command):
    for name in ("cpu", "auto"):
        is_used = uses_the_device(*command, f"{key}={name}", f"output={folder / name}")
        assert is_used == (name == "auto")
    return folder / "auto", folder / "cpu"


def column(file, name):
    return np.array([float(row[name]) for row in read_table(file)])


def test_train(tmp_path):
    options = ["split=fixed", "split.within_subject=true", "split.test=[run-2]", "pretrain=true"]
    options += ["align=riemann", "recentre=true", "trainer.max_epochs=1", "trainer.lr=1e-4"]
    outputs = on_both(tmp_path, "trainer.accelerator", "train", *SMALL, *options)
    assert_near(*(column(output / "held_out.tsv", "right") for output in outputs), 0.01)


@pytest.mark.filterwarnings("ignore:neighbouring windows differ")
def test_train_and_predict_frames(tmp_path):
    root = write_people(tmp_path / "in", seconds=30)
    options = [*OPTIONS, *EVENTS, f"data.root={root}", "trainer.max_epochs=1", "trainer.lr=1e-4"]
    outputs = on_both(tmp_path / "runs", "trainer.accelerator", "train", *options)
    assert_near(*(column(output / "held_out.tsv", "burst") for output in outputs), 0.01)
    outputs = on_both(
        tmp_path, "device", "predict", f"model={outputs[0]}/models/all", f"input={root}"
    )
    assert_near(*(column(one / "sub-0/sub-0_predictions.tsv", "burst") for one in outputs), 1e-3)


@pytest.mark.parametrize("objective", ["masked", "contrastive"])
def test_pretrain_and_embed(objective, tmp_path):
    root = write_people(tmp_path / "in", seconds=30)
    options = [
        f"objective={objective}",
        f"data.root={root}",
        "trainer.max_epochs=1",
        f"output={tmp_path}/run",
    ]
    assert uses_the_device("pretrain", *options)
    outputs = on_both(tmp_path, "device", "embed", f"model={tmp_path}/run/model", f"input={root}")
    assert_near(*(np.load(output / "sub-0/sub-0_embeddings.npy") for output in outputs), 1e-3)


def test_sweep(tmp_path):
    options = [
        "model=csp_lda",
        "data.n_runs=3",
        "trials=2",
        "+search.space={band:{low:{low:6.0,high:9.0}}}",
    ]
    outputs = on_both(tmp_path, "trainer.accelerator", "sweep", *SMALL, *options)
    found, expected = (json.loads((output / "metrics.json").read_bytes()) for output in outputs)
    for key in ("search_score", "test_score"):
        assert found[key] == pytest.approx(expected[key])


@pytest.mark.parametrize("is_detector", [False, True])
def test_predict(is_detector, model, recording, tmp_path):
    models.save(model, tmp_path / "model")
    name, last = ("builtin:seizure", "sz") if is_detector else (tmp_path / "model", "1")
    file = write_edf(tmp_path / "day.edf", recording)
    outputs = on_both(
        tmp_path, "device", "predict", f"model={name}", f"input={file}", "batch_size=3"
    )
    assert_near(*(column(output / "day_predictions.tsv", last) for output in outputs), 1e-3)


def test_analyze(recording, tmp_path):
    file = write_edf(tmp_path / "day.edf", recording.pick(["C3", "C4"]))
    tables = []
    for output in on_both(tmp_path, "device", "analyze", f"input={file}", "window=20"):
        with (output / "day_features.csv").open(newline="") as stream:
            tables.append(np.array([row[4:] for row in csv.reader(stream)][1:], float))
    np.testing.assert_allclose(*tables, rtol=2e-3)


def test_a_stream(model, recording, device):
    found = []
    for where in (device, "cpu"):
        stream = inference.Stream(model.to(where), step=2.0)
        chunks = recording.signal[:, :1000].split(300, 1)
        found.append(torch.cat([stream.push(chunk).probabilities for chunk in chunks]))
    assert_near(*found, 1e-3)


@pytest.mark.stand_in
def test_predict_computes_in_one_thread_and_waits_once_for_a_recording(recording, device):
    detector, waits = models.load("builtin:seizure").to(device), []
    for batch_size in (64, 64, 4):
        with LEDGER.fresh():
            inference.predict(detector, recording, batch_size=batch_size)
        waits.append(
            {where: n for (_, where), n in LEDGER.waits.items() if "plans.py" not in where}
        )
    assert LEDGER.threads == {threading.get_ident()}
    assert waits[2] == waits[1]
    assert sum(waits[2].values()) == 1


@pytest.mark.stand_in
def test_running_out_of_memory_halves_the_batch_or_names_the_remedy(model, recording, device):
    short = dataclasses.replace(recording, signal=recording.signal[:, : 16 * 128])
    expected = inference.predict(model.cpu(), short, step=1).probabilities
    with LEDGER.fresh(largest=300_000):
        assert_near(
            inference.predict(model.to(device), short, step=1).probabilities, expected, 1e-3
        )
    with LEDGER.fresh(largest=5000), pytest.raises(InputError, match="even for one trial"):
        inference.predict(model, short, step=1)
    model.cpu()


@pytest.mark.stand_in
def test_a_set_that_fits_is_uploaded_once_for_all_epochs(trials, device):
    options = ["trainer.max_epochs=4", "trainer.validation_fraction=0", "trainer.batch_size=24"]
    with LEDGER.fresh():
        decoder(trials, *options).fit(trials.x.to(device), trials.y.to(device))
    # Once here, twice for the closed form and its cache, and once for tuning.
    assert LEDGER.uploaded < 4.5 * trials.x.nbytes


@pytest.mark.stand_in
def test_a_set_that_does_not_fit_is_fitted_in_pieces(trials, monkeypatch):
    expected = decoder(trials, "trainer.accelerator=cpu").fit(trials.x, trials.y)
    with LEDGER.fresh(largest=0.9 * trials.x.nbytes):
        with pytest.raises(InputError, match=r"out of memory.*trainer\.fit_memory"):
            decoder(trials, "share=false").fit(trials.x, trials.y)
        monkeypatch.setattr(chunking, "_free_at_first_use", lambda _: 3 * trials.x.nbytes)
        found = decoder(trials, "share=false").fit(trials.x, trials.y)
    assert_near(found.predict_proba(trials.x), expected.predict_proba(trials.x), 1e-3)


def test_the_stream_command_puts_its_model_on_the_device(
    model, recording, tmp_path, monkeypatch, capsys
):
    """The recording takes the place of the network, which ``test_live.py`` covers."""

    def replayed(loaded, **_):
        answers = inference.Stream(loaded, step=2.0).push(recording.signal[:, :600])
        for row, label in zip(answers.probabilities.tolist(), answers.labels, strict=True):
            yield SimpleNamespace(time=0, latency=0, label=label, probabilities=row)

    monkeypatch.setattr(inference, "stream_lsl", replayed)
    models.save(model, tmp_path / "model")
    found = []
    for name in ("cpu", "auto"):
        command = "stream", f"model={tmp_path / 'model'}", "source=amp", f"device={name}"
        assert uses_the_device(*command) == (name == "auto")
        found.append([float(row.split()[-1]) for row in capsys.readouterr().out.splitlines()[1:]])
    assert_near(*found, 1e-3)


@pytest.mark.parametrize("is_detector", [False, True])
def test_predict_from_captured_graphs(is_detector, model, recording, replays, tmp_path):
    models.save(model, tmp_path / "model")
    name, last = ("builtin:seizure", "sz") if is_detector else (tmp_path / "model", "1")
    file = write_edf(tmp_path / "day.edf", recording)
    command = ["predict", f"model={name}", f"input={file}", "batch_size=2", "capture=true"]
    outputs = on_both(tmp_path, "device", *command)
    assert replays.call_count > 1
    assert_near(*(column(output / "day_predictions.tsv", last) for output in outputs), 1e-3)


def test_tuning_from_captured_graphs(trials, replays):
    options = ["trainer.max_epochs=2", "trainer.batch_size=16", "trainer.refit=false"]
    found = []
    for capture in ("false", "true"):
        fitted = decoder(trials, *options, f"trainer.capture={capture}", model="csp_lda")
        found.append(fitted.fit(trials.x, trials.y).predict_proba(trials.x))
    assert replays.call_count > 2
    assert_near(*found, 1e-4)
