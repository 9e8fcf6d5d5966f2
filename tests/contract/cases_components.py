from functools import partial

import numpy as np
import torch
from scipy import linalg, optimize
from sklearn.decomposition import PCA, FastICA

from eegtorch import artifacts, decomposition, filters
from tests.compare import noise
from tests.contract.case import CHANNELS, Case, Input, checked


def mixture():
    sources = torch.stack([noise(200, seed=5) ** 3 / 3, noise(200, seed=6) ** 3 / 4])
    return 100 * torch.tensor([[1.0, 0.4], [-0.3, 0.6]], dtype=torch.float64) @ sources


def arranged(mixing):
    mixing = mixing[:, np.argsort(-np.square(mixing).sum(0))]
    return mixing * np.sign(mixing[np.abs(mixing).argmax(0), range(mixing.shape[1])])


def principal(x, n=None):
    found = PCA(n).fit(x.T)
    return arranged(found.components_.T * np.sqrt(found.explained_variance_ * (1 - 1 / x.shape[1])))


def independent(x):
    return arranged(FastICA(tol=1e-15, random_state=0).fit(x.T).mixing_)


def likeliest(x):
    """Plain Infomax by a general optimiser."""
    x = (x - x.mean(1, keepdims=True)) / 100

    def slope(w):
        y = w.reshape(2, 2) @ x
        return (np.tanh(y / 2) @ y.T / x.shape[1] - np.eye(2)).ravel()

    w = optimize.root(
        slope, 100 * np.linalg.inv(independent(100 * x)).ravel(), tol=1e-13
    ).x.reshape(2, 2)
    return arranged(100 * np.linalg.inv(w) * (w @ x).std(1))


def sources(find):
    def reference(x, training, y):
        joined = np.concatenate(training, -1)
        return np.linalg.pinv(find(joined)) @ (x - joined.mean(1, keepdims=True))

    return reference


def taps(references):
    padded = np.pad(references - references.mean(1, keepdims=True), ((0, 0), (1, 1)))
    return np.vstack([padded[:, k : k + references.shape[1]] for k in range(3)])


def regression(x, training=None, y=None):
    trials = [x] if training is None else training
    design = np.hstack([taps(trial[:2]) for trial in trials])
    wanted = np.hstack([trial[2:] - trial[2:].mean(1, keepdims=True) for trial in trials])
    return x[2:] - linalg.lstsq(design.T, wanted.T)[0].T @ taps(x[:2])


def cancelled(x, normalized):
    padded = np.pad(x[:2], ((0, 0), (2, 0)))
    regressors = np.array([padded[:, t : t + 3].ravel() for t in range(x.shape[1])])
    weights, errors, mean = np.zeros((2, 6)), [], np.square(regressors).sum(1).mean()
    for u, wanted in zip(regressors, x[2:].T, strict=True):
        errors.append(wanted - weights @ u)
        weights += 0.3 / (mean + normalized * u @ u) * np.outer(errors[-1], u)
    return np.transpose(errors)


def on_first_two(function, **options):
    return checked(lambda x: function(x.narrow(-2, 2, 2), x.narrow(-2, 0, 2), n_taps=3, **options))


MIXED = Input((2, 200), structure=mixture)

CASES = [
    Case("decomposition.pca", lambda: lambda x: decomposition.pca(x).mixing, principal),
    Case(
        "decomposition.fastica",
        lambda: lambda x: decomposition.fastica(x, max_iter=20, tol=0).mixing,
        independent,
        MIXED,
        tolerance=1e-7,
    ),
    Case(
        "decomposition.infomax",
        lambda: lambda x: decomposition.infomax(x, extended=False, max_iter=30, tol=0).mixing,
        likeliest,
        MIXED,
    ),
    Case(
        "decomposition.PCA",
        lambda: decomposition.PCA(3, learnable=True),
        sources(partial(principal, n=3)),
        degree=0,
        fitted=True,
    ),
    Case(
        "decomposition.ICA",
        lambda: decomposition.ICA(method="fastica"),
        sources(independent),
        MIXED,
        0,
        True,
        1e-4,
    ),
    Case("artifacts.regress_out", on_first_two(artifacts.regress_out), regression),
    Case(
        "artifacts.EOGRegression",
        lambda: artifacts.EOGRegression(CHANNELS[:2], CHANNELS, n_taps=3, learnable=True),
        regression,
        fitted=True,
    ),
    Case(
        "filters.lms",
        on_first_two(filters.lms, step=0.3, normalized=False),
        partial(cancelled, normalized=False),
    ),
    Case(
        "artifacts.AdaptiveCanceller",
        lambda: artifacts.AdaptiveCanceller(CHANNELS[:2], CHANNELS, n_taps=3, step=0.3),
        partial(cancelled, normalized=True),
    ),
]

EXCEPTIONS = {
    **dict.fromkeys(["decomposition.Components", "artifacts.ChannelQuality"], "a result"),
    **dict.fromkeys(
        ["artifacts.channel_quality", "artifacts.reject_trials"], "discrete; see tests/artifacts"
    ),
}
