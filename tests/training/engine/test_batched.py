"""All folds and penalties in one pass, beside a loop and beside scikit-learn."""

import dataclasses

import numpy as np
import pytest
import torch
import torch.nn.functional as F
from sklearn.linear_model import LogisticRegression

from eegtorch import data, models, training
from eegtorch.classifiers.internal import held_out_logits
from eegtorch.training.engine._batched import BatchedFolds
from eegtorch.training.engine._options import Options
from tests.compare import assert_near, noise

MODELS = ["filter_bank", "tangent", "csp_lda", "fbcsp", "xdawn", "mdm", "weighted_tangent", "spoc"]


def problem(name, seed):
    """Simulated trials, and folds of unequal sizes and balances."""
    rng = np.random.default_rng(seed)
    trials = data.load_simulated(n_subjects=1, n_runs=3, n_trials=12, effect=0.4, seed=seed)
    trials = dataclasses.replace(trials, x=trials.x[:, :9], channels=trials.channels[:9])
    if name == "spoc":
        y = trials.y.numpy() + rng.normal(size=len(trials))
        trials = dataclasses.replace(trials, y=y, regression=True, classes=["force"])
    elif seed % 2:
        trials = dataclasses.replace(trials, y=np.arange(36) % 3, classes=list("abc"))
    tests = [np.sort(part) for part in np.split(rng.permutation(36), [6, 12, 18, 27])]
    splits = [(np.setdiff1d(np.arange(36), test), test) for test in tests]
    stages = training.compose_config([f"model={name}"]).model.stages
    return trials, splits, stages


def pipeline(stages, trials):
    return models.Pipeline(stages, sfreq=trials.sfreq, channels=trials.channels)


def at_once(trials, splits, stages):
    return BatchedFolds(trials, splits, Options()).answers([pipeline(stages, trials)])[0]


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("name", MODELS)
def test_it_gives_what_a_loop_gives(name, seed):
    trials, splits, stages = problem(name, seed)
    for found, (train, test) in zip(at_once(trials, splits, stages), splits, strict=True):
        fitted = pipeline(stages, trials).fit(trials.x[train], trials.y[train])
        output = fitted(trials.x[test]).detach().double()
        assert_near(np.array(found), output if trials.regression else output.softmax(-1), 2e-3)


@pytest.mark.parametrize("name", MODELS)
def test_no_held_out_trial_can_change_a_fit(name):
    trials, splits, stages = problem(name, 2)
    changed = splits[1][1][1:]
    x, y = trials.x.clone(), trials.y.clone()
    x[changed], y[splits[1][1]] = 1e-4 * noise(*x[changed].shape).float(), 1 - y[splits[1][1]]
    before = at_once(trials, splits, stages)
    after = at_once(dataclasses.replace(trials, x=x, y=y), splits, stages)
    assert_near(np.array(after[1][0]), np.array(before[1][0]), 1e-4)
    assert not np.allclose(after[0], before[0], atol=1e-2)  # that fold trains on them


def test_a_stage_from_elsewhere_is_left_to_the_loop():
    trials, splits, stages = problem("tangent", 0)
    assert at_once(trials, splits, {"drop": {"_target_": "torch.nn.Dropout"}, **stages}) is None


@pytest.mark.parametrize(("n_features", "n_classes"), [(4, 2), (50, 2), (4, 3), (50, 4)])
def test_many_penalties_give_scikit_learns_fits_and_true_gradients(n_features, n_classes):
    x, y = noise(2, 24, n_features), torch.arange(20).expand(2, -1) % n_classes
    weights, C = 0.5 + torch.rand(2, 20).double(), torch.tensor([0.03, 1.0, 40.0]).double()

    def logits(x, C):
        return held_out_logits(x[:, :20], F.one_hot(y), weights, x[:, 20:], C)

    for own, value in zip(logits(x, C), C.tolist(), strict=True):
        peer = LogisticRegression(C=value, tol=1e-12, max_iter=5000).fit(
            x[1, :20], y[1], weights[1]
        )
        assert_near(own[1].softmax(-1), peer.predict_proba(x[1, 20:]), 1e-5)
    leaves = x.requires_grad_(), C.requires_grad_()
    assert torch.autograd.gradcheck(logits, leaves, atol=1e-4, fast_mode=True)
