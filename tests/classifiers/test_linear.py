import pytest
import torch
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from eegtorch.classifiers import LDA, LogisticRegression
from eegtorch.classifiers._logistic import _by_newton
from eegtorch.core.numerics.classes import class_weights
from eegtorch.errors import InputError
from eegtorch.training import Classification
from tests.compare import assert_near, logistic_regression, noise


def uneven_classes(n_classes, n_features):
    y = (torch.arange(60) % (n_classes + 2)).clamp(max=n_classes - 1)
    x = noise(60, n_features) @ noise(n_features, n_features, seed=1) / n_features**0.5 + 3
    return x + 0.3 * noise(n_classes, n_features, seed=2)[y], y, noise(9, n_features, seed=3) + 3


@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize("rule", [None, "balanced"])
@pytest.mark.parametrize(
    ("shrinkage", "n_features"),
    [(None, 6), (0.3, 6), (0.3, 150), ("ledoit_wolf", 6), ("ledoit_wolf", 150)],
)
def test_lda_equals_scikit_learn(n_classes, rule, shrinkage, n_features):
    x, y, new = uneven_classes(n_classes, n_features)
    peer = LinearDiscriminantAnalysis(
        solver="lsqr",
        shrinkage="auto" if shrinkage == "ledoit_wolf" else shrinkage,
        priors=rule and [1 / n_classes] * n_classes,
    )
    ours = LDA(shrinkage=shrinkage, class_weight=rule).fit(x, y)
    assert_near(ours(new).softmax(-1), peer.fit(x, y).predict_proba(new), 1e-8)


@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize("rule", [None, "balanced"])
@pytest.mark.parametrize("n_features", [6, 150])
def test_logistic_regression_is_the_optimum_of_the_loss_that_tunes_it(n_classes, rule, n_features):
    x, y, new = uneven_classes(n_classes, n_features)
    ours = LogisticRegression(C=0.5, class_weight=rule).fit(x, y)
    (
        Classification().loss(ours(x), y, class_weights(y, n_classes, rule)) + ours.penalty()
    ).backward()
    assert max(p.grad.abs().max() for p in ours.parameters()) < 1e-7
    peer = logistic_regression(C=0.5, class_weight=rule, solver="newton-cholesky", tol=1e-12).fit(
        x, y
    )
    assert_near(ours(new).softmax(-1), peer.predict_proba(new), 1e-6)


@pytest.mark.parametrize(("n_classes", "n_features", "C"), [(2, 5, 1), (3, 90, 30), (2, 90, 1e4)])
def test_the_solver_for_a_gpu_finds_scikit_learns_optimum(n_classes, n_features, C):
    x, y, new = uneven_classes(n_classes, n_features)
    weights = class_weights(y, n_classes, "balanced")[y]
    weight, bias = _by_newton(x, y, weights, C)
    peer = logistic_regression(C=C, solver="newton-cholesky", tol=1e-13).fit(x, y, weights)
    assert_near((new @ weight.T + bias).squeeze(1), peer.decision_function(new), 1e-4)


def test_a_large_logistic_regression_has_the_same_optimum(monkeypatch):
    monkeypatch.setattr("eegtorch.classifiers._logistic._MOST_FACTORISED", 0)
    x, y, new = uneven_classes(3, 6)
    before, ours = x.clone(), LogisticRegression(C=0.5).fit(x, y)
    peer = logistic_regression(C=0.5, solver="newton-cholesky", tol=1e-12).fit(x, y)
    assert_near(ours(new).softmax(-1), peer.predict_proba(new), 1e-6)
    assert x.equal(before)


@pytest.mark.parametrize("build", [LDA, lambda: LDA(shrinkage=None), LogisticRegression])
def test_constant_features_say_nothing(build):
    x, y, new = uneven_classes(2, 6)
    padded = build().fit(torch.cat([x, torch.ones(60, 1)], 1), y)
    assert padded.weight()[:, -1].abs().max() < 1e-9
    assert_near(build().fit(0 * x, y)(new).softmax(-1)[0], [0.25, 0.75], 1e-6)


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (None, "y is missing"),
        ([0] * 6, r"classes \[0\]"),
        ([1, 2] * 3, "numbered 0, 1"),
        ([0.0, 1.0] * 3, r"y\.long"),
        ([0, 1], "one label each"),
    ],
)
def test_bad_labels(labels, message):
    with pytest.raises(InputError, match=message):
        LDA().fit(noise(6, 2), labels)
