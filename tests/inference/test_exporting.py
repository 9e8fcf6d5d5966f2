"""``eegtorch export``, against ONNX Runtime on real EEG."""

import json

import numpy as np
import onnxruntime
import pytest
import scipy.linalg
import torch
from hypothesis import given
from hypothesis import strategies as st

from eegtorch import data, inference, models, training
from eegtorch._runtime.targets import result_of
from eegtorch.cli import main
from eegtorch.core.numerics import products
from eegtorch.errors import InputError
from tests.compare import assert_near

REAL = {
    "motor": ("eegmmidb", "data.subjects=[S001]", "data.runs=[3,4,7]"),
    "p300": ("muse_p300",),
    "ssvep": ("ssvep_exo",),
    "seizure": ("siena",),
}


@pytest.mark.filterwarnings("ignore:.*implausible for EEG")
@pytest.mark.parametrize("experiment", REAL)
def test_the_default_models_give_their_probabilities_in_onnx(experiment, recordings, tmp_path):
    folder, *options = REAL[experiment]
    config = training.compose_config(
        [f"experiment={experiment}", f"data.root={recordings / folder}", *options]
    )
    trials = result_of("data", dict(config.data))
    order = np.random.default_rng(0).permutation(len(trials))
    train, x = trials[order[12:200]].load(), trials.read(order[:12])
    about = {"sfreq": trials.sfreq, "channels": trials.channels}
    pipeline = models.Pipeline(config.model.stages, **about).fit(train.x, train.y)
    model = models.Model(pipeline, classes=trials.classes, windowing=trials.windowing, **about)
    models.save(model, tmp_path / "model")
    assert main(["export", f"model={tmp_path}/model", f"output={tmp_path}/model.onnx"]) == 0
    x[8:10, 1], x[10:, 2] = 0, x[10:, 2, :1]
    session = onnxruntime.InferenceSession(tmp_path / "model.onnx")
    with torch.no_grad():
        expected = model(x).softmax(-1).numpy()
    assert expected.std(0).max() > 0.05
    for part in (slice(None), slice(1)):
        (found,) = session.run(None, {"x": x[part].numpy()})
        assert np.abs(found - expected[part]).max() < 1e-4
    assert (
        json.loads(session.get_modelmeta().custom_metadata_map["eegtorch"])["sfreq"] == trials.sfreq
    )
    assert b"site-packages" not in (tmp_path / "model.onnx").read_bytes()


def test_a_program_is_written_once_and_holds_what_it_takes(own_run, tmp_path, capsys):
    command = ["export", f"model={own_run}/models/p0", f"output={tmp_path}/a b.pt2"]
    assert main(command) == 0
    model, extra = models.load(own_run / "models/p0"), {"eegtorch": ""}
    x = data.load_simulated(n_subjects=1, n_runs=1, n_trials=4).x
    program = torch.export.load(tmp_path / "a b.pt2", extra_files=extra)
    assert_near(program.module()(x), model(x).softmax(-1), 1e-4)
    assert json.loads(extra["eegtorch"])["channels"] == model.channels
    assert main(command) == 2
    assert "overwrite=true" in capsys.readouterr().err
    assert main([*command, "overwrite=true", "logits=true"]) == 0
    assert_near(torch.export.load(tmp_path / "a b.pt2").module()(x), model(x), 1e-4)
    assert [path.name for path in tmp_path.iterdir()] == ["a b.pt2"]


class Eigenvalues(torch.nn.Module):
    def forward(self, x):
        return torch.linalg.eigvalsh(x @ x.mT)


class Unfaithful(torch.nn.Module):
    def forward(self, x):
        return x.std(-1).log() * (-1 if torch.compiler.is_exporting() else 1)


@pytest.mark.parametrize(
    ("stage", "name", "message"),
    [
        (Eigenvalues(), "a.onnx", "no form in ONNX"),
        (Unfaithful(), "a.pt2", "differ from the model's"),
        (Eigenvalues(), "a.pt", "end it in .onnx or .pt2"),
    ],
)
def test_what_cannot_be_exported_leaves_no_file(stage, name, message, tmp_path):
    about = {"channels": ["a", "b"], "sfreq": 10, "classes": ["a", "b"]}
    with pytest.raises(InputError, match=message):
        inference.export_file(
            models.Model(stage, windowing=models.Windowing(1), **about), tmp_path / name
        )
    assert not list(tmp_path.iterdir())


@given(st.integers(1, 12), st.floats(0, 6.5), st.floats(-12, 6), st.integers(0, 99))
def test_the_forms_of_products_equal_scipys(n, decades, scale, seed):
    turn = np.linalg.qr(np.random.default_rng(seed).normal(size=(n, n)))[0]
    x = torch.from_numpy((turn * np.logspace(scale, scale - decades, n)) @ turn.T)
    values, vectors = scipy.linalg.eigh(x.numpy())
    for name, function in (("log", np.log), ("sqrt", np.sqrt), ("invsqrt", lambda v: v**-0.5)):
        expected = (vectors * function(values)) @ vectors.T
        error = np.abs(products.matrix_function(x, name).numpy() - expected).max()
        assert error < 1e-7 * max(np.abs(expected).max(), name == "log")
    assert products.largest_eigenvalue(x).item() == pytest.approx(values[-1], rel=1e-6)


def test_the_form_of_products_floors_a_singular_matrix():
    found = products.matrix_function(torch.tensor([4.0, 1.0, 0.0, -1e-7]).diag(), "log")
    assert_near(found, torch.tensor([4.0, 1.0, 4 * 2**-23, 4 * 2**-23]).log().diag(), 1e-6)
