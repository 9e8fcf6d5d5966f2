"""Settings that are learnt by the gradient of the held-out loss."""

import dataclasses

import numpy as np
import pytest
import torch
from omegaconf import OmegaConf
from sklearn.linear_model import LogisticRegression

from eegtorch import data, filters, models, training
from eegtorch.errors import InputError
from eegtorch.training.engine._differentiable import KINDS, DifferentiableFit
from eegtorch.training.engine._options import PriorOptions
from eegtorch.training.engine._prior import Priors
from tests.compare import assert_near, noise

CHANNELS, CPU = ["C3", "C4", "Cz", "Pz", "Fz", "F3", "F4", "Oz"], torch.device("cpu")


def stages_of(name, *options):
    config = training.compose_config([f"model={name}", *options])
    return OmegaConf.to_container(config.model.stages, resolve=True)


def planted(n_people=3, n_trials=36, effect=1.0, seed=0):
    """Simulated: one class has more power from 18 to 22 Hz, at C4 and F3."""
    n = n_people * n_trials
    x, y = noise(n, 8, 200, seed=seed), np.arange(n) % 2
    x = x * noise(n, 8, 1, seed=seed + 2).mul(0.1).exp()
    rhythm = filters.butterworth(noise(n, 2, 200, seed=seed + 1), 18, 22, 100)
    x[:, [1, 5]] += effect * torch.tensor(y)[:, None, None] * rhythm
    return data.Trials(
        x=1e-5 * x,
        y=y,
        subject=[f"P{k // n_trials}" for k in range(n)],
        run=[f"run-{k * 3 // n_trials}" for k in range(n)],
        onset=2.0 * np.arange(n),
        event=np.arange(n),
        channels=CHANNELS,
        sfreq=100.0,
        classes=["a", "b"],
        windowing=models.Windowing(2.0, ["a", "b"]),
        simulated=True,
    )


def test_the_logits_are_the_fits_of_the_settings_and_have_their_gradients():
    trials, folds = planted(1, 18), torch.arange(18) // 6
    fit = DifferentiableFit(stages_of("weighted_tangent"), trials, KINDS, CPU)
    offsets = {name: 0.1 * torch.randn_like(own) for name, own in fit.start.items()}
    assert len(offsets) == 5
    found = fit.logits(offsets, trials.x, trials.y, folds).softmax(-1)
    plain = models.Pipeline(fit.stages(offsets), sfreq=100, channels=CHANNELS)
    features = plain.fit(trials.x, trials.y)[:-1](trials.x).detach()
    peer = LogisticRegression(C=plain[-1].C, tol=1e-12).fit(features[6:], trials.y[6:])
    assert_near(found[:6], peer.predict_proba(features[:6]), 1e-5)

    def logits(*values):
        return fit.logits(dict(zip(offsets, values, strict=True)), trials.x, trials.y, folds)

    leaves = [own.requires_grad_() for own in offsets.values()]
    assert torch.autograd.gradcheck(logits, leaves, eps=1e-5, atol=1e-3, fast_mode=True)


def test_it_finds_a_planted_band():
    stages = stages_of("tangent", "band.low=6", "band.high=40")
    found = training.learn_settings(stages, planted(2, 60, 1.5), ["bands"], guard=False)
    assert 14 < found.stages["filter"]["low"] < 19.5 < 20.5 < found.stages["filter"]["high"] < 27


def test_it_finds_planted_channels_and_the_guard_accepts_them():
    stages, trials = stages_of("weighted_tangent"), planted(3, 72, 1.3)
    found = training.learn_settings(stages, trials, ["channels", "penalty"])
    weights = found.settings["weights"]
    assert (found.accepted, len(found.gains)) == (True, 3)
    assert set(np.argsort(weights["weights"])[-2:]) == {1, 5}
    assert np.argmin(weights["band_weights"]) == 1  # 8 to 13 Hz holds nothing


@pytest.mark.parametrize("n_people", [1, 4])
def test_the_guard_mostly_keeps_the_start_on_noise(n_people):
    stages = stages_of("weighted_tangent")
    each = [
        training.learn_settings(stages, planted(n_people, 24, 0, seed), ["channels"], steps=5)
        for seed in range(0, 18, 3)
    ]
    kept = [found.settings["weights"]["weights"] for found in each if not found.accepted]
    assert len(kept) >= 4
    assert np.equal(kept, 1).all()


@pytest.mark.parametrize("source", ["others", "own"])
def test_the_trials_that_are_scored_have_no_say(source):
    trials, train = planted(), np.arange(24)
    options = PriorOptions(["channels", "penalty"], source, steps=3, guard=False)
    x, y, hidden = trials.x.clone(), trials.y.clone(), slice(0 if source == "others" else 24, 36)
    x[hidden], y[hidden] = x[hidden].flip(1), 1 - y[hidden]
    first, second = (
        Priors(stages_of("weighted_tangent"), one, options, CPU).for_training_set(train).settings
        for one in (trials, dataclasses.replace(trials, x=x, y=y))
    )
    assert first == second
    assert first["classifier"]["C"] != 30


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("model=csp_lda prior.learn=[bands]", "cannot be learnt through stage"),
        ("model=tangent prior.learn=[channels]", "has no ChannelWeights"),
        ("model=tangent prior.learn=[shrinkage]", "start it at a number"),
        ("model=tangent prior.learn=[pennalty]", "penalty"),
        ("model=tangent prior.learn=[penalty] data.n_subjects=1", "prior.source=own"),
        ("model=tangent prior.learn=[penalty] split=subject", "within subjects"),
    ],
)
def test_what_cannot_be_learnt_is_refused(options, message, tmp_path):
    small = ["data.n_trials=8", "data.n_runs=2", f"output={tmp_path}/out"]
    with pytest.raises(InputError, match=message):
        training.train(training.compose_config([*small, *options.split()]))


def test_motor_prior_on_real_eeg(recordings, tmp_path):
    options = ["experiment=motor_prior", f"data.root={recordings / 'eegmmidb'}", "prior.steps=10"]
    options += ["report.relevance=false", "data.subjects=[1,2,3]", f"output={tmp_path}"]
    metrics = training.train(training.compose_config(options))
    assert metrics["roc_auc"] > 0.87
    for name, own in metrics["prior"].items():
        saved = models.load(tmp_path / "models" / name).pipeline
        assert own["settings"]["classifier"]["C"] == saved[-1].C
    assert "Learnt settings" in (tmp_path / "report.html").read_text("utf-8")
