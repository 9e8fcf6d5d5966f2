"""Batch normalisation of covariances for each session, and the network that has it."""

import dataclasses

import numpy as np
import pytest
import torch
from pyriemann.transfer import TLCenter, TLScale, encode_domains

from eegtorch import data, inference, models, spatial
from eegtorch.errors import InputError
from tests.compare import assert_near, noise
from tests.files import read_table
from tests.training.run.test_paradigms import train

SESSION = torch.arange(24) % 3 * 7
MIXED = noise(15, 4, 4, seed=1)[SESSION] @ noise(24, 4, 30)


def test_it_recentres_and_stretches_each_session_as_pyriemann_does():
    x = spatial.covariance(MIXED)
    y = encode_domains(x.numpy(), np.zeros(24), SESSION.numpy().astype(str))[1]
    centred = TLCenter("0").fit_transform(x.numpy(), y)
    expected = TLScale("0", final_dispersion=0.49, centered_data=True).fit_transform(centred, y)
    stage = spatial.SessionBatchNorm(spread=0.7, n_steps=20)
    assert_near(stage(x, SESSION), expected, 1e-6)
    assert_near(stage.float()(1e-12 * x.float(), SESSION), expected, 2e-3)
    assert_near(spatial.SessionBatchNorm(spread=0)(x, SESSION), centred, 1e-2)


def test_its_gradients_are_true_and_finite():
    stage, leaf = spatial.SessionBatchNorm().double(), MIXED.clone().requires_grad_()
    assert torch.autograd.gradcheck(
        lambda x: stage(spatial.covariance(x), SESSION), leaf, fast_mode=True
    )
    lone = stage(spatial.covariance(leaf), torch.arange(24))
    assert torch.autograd.grad(lone.sum(), leaf)[0].isfinite().all()


def test_the_network_predicts_each_recording_as_it_was_scored(tmp_path):
    options = ["model=tsmnet", "split=subject", "data.n_subjects=3", "data.n_runs=1"]
    options += ["data.n_trials=24", "data.effect=0.8", "trainer.max_epochs=1"]
    metrics = train(tmp_path / "all", *options)
    assert "batch normalisation" in metrics["protocol"]["adaptation"]
    assert metrics["roc_auc"] > 0.7
    train(tmp_path / "two", *options, "data.n_subjects=2")
    model = models.load(tmp_path / "two/models/all")
    trials = data.load_simulated(n_subjects=3, n_runs=1, n_trials=24, effect=0.8)
    found = inference.predict(model, trials, batch_size=5).probabilities
    scored = read_table(tmp_path / "all/held_out.tsv")[48:]
    assert_near(found[48:, 1], np.array([float(row[model.classes[1]]) for row in scored]), 1e-3)

    x = trials.x[48:].clone()
    x[0] = torch.nan
    with_gap = inference.predict(model, dataclasses.replace(trials[48:], x=x)).probabilities
    assert_near(with_gap[1:], inference.predict(model, trials[49:]).probabilities, 1e-3)
    with pytest.raises(InputError, match="needs 5"):
        inference.predict(model, trials[:2])
    with pytest.raises(InputError, match="cannot stream"):
        inference.Stream(model, step=1)
    with pytest.raises(InputError, match="cannot be exported"):
        inference.export_file(model, tmp_path / "model.pt2")
