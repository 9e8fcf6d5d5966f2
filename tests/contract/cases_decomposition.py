from functools import partial

import numpy as np
import tensorly as tl
import torch
from tensorly.decomposition import non_negative_parafac_hals, parafac

from eegtorch import decomposition
from tests.contract.case import CHANNELS, Case, Input

# A transient over C3, and a steady rhythm over Pz.
SIGNATURES = [
    [[1, 0.3], [0.4, 0.4], [0.2, 0.3], [0.2, 1]],
    [[1, 0.2], [0.6, 0.5], [0.2, 1]],
    [[0.2, 1], [0.3, 0.9], [1, 0.8], [0.6, 0.9], [0.2, 1]],
]
TENSOR = Input(
    (4, 3, 5),
    structure=lambda: torch.from_numpy(
        tl.cp_to_tensor(([2000, 1000], [np.array(s) for s in SIGNATURES]))
    ),
)
EVERY_SWEEP = {"tol": 0, "max_iter": 40}


def peer(x, nonnegative=False):
    fit = non_negative_parafac_hals if nonnegative else parafac
    weights, factors = tl.cp_normalize(fit(x, 2, n_iter_max=300, tol=0))
    order = np.argsort(-weights)
    return weights[order], [np.abs(factor[:, order]) for factor in factors]


def consistency(x):
    weights, (a, b, c) = peer(x)
    core = np.linalg.lstsq(np.kron(np.kron(a * weights, b), c), x.ravel())[0]
    return np.array(100 * (1 - np.square(core - [1, 0, 0, 0, 0, 0, 0, 1]).sum() / 2))


def fit(x, **options):
    return decomposition.parafac(x, 2, **EVERY_SWEEP, **options)


def shared(x, train, y):
    a, b, c, _ = tl.cp_normalize(parafac(np.moveaxis(train, 0, -1), 1, n_iter_max=100, tol=0))[1]
    return np.linalg.lstsq(np.abs(np.kron(np.kron(a, b), c)), x.ravel())[0]


CASES = [
    Case(
        "decomposition.parafac",
        lambda: lambda x: fit(x).reconstruct(),
        lambda x: tl.cp_to_tensor(peer(x)),
        TENSOR,
        tolerance=1e-7,
    ),
    Case(
        "decomposition.parafac",
        lambda: lambda x: fit(x).relative_error,
        lambda x: np.linalg.norm(x - tl.cp_to_tensor(peer(x))) / np.linalg.norm(x),
        TENSOR,
        degree=0,
        variant="error",
    ),
    Case(
        "decomposition.parafac",
        lambda: lambda x: fit(x, nonnegative=True).weights,
        lambda x: peer(x, True)[0],
        TENSOR,
        tolerance=1e-6,
        variant="nonnegative",
    ),
    Case(
        "decomposition.core_consistency",
        lambda: lambda x: decomposition.core_consistency(x, fit(x)),
        consistency,
        TENSOR,
        degree=0,
    ),
    Case(
        "decomposition.TrialParafac",
        lambda: decomposition.TrialParafac(2, **EVERY_SWEEP),
        lambda x: np.vstack([peer(x)[0], *peer(x)[1]]).T,
        TENSOR,
        degree=None,
        tolerance=1e-7,
    ),
    Case(
        "decomposition.SharedParafac",
        partial(decomposition.SharedParafac, 1, learnable=True),
        shared,
        TENSOR,
        fitted=True,
    ),
    Case(
        "decomposition.MovementFactor",
        lambda: decomposition.MovementFactor(CHANNELS, **EVERY_SWEEP),
        lambda x: max(peer(x, True)[1][0].T, key=lambda signature: signature[0]),
        TENSOR,
        degree=0,
        tolerance=1e-6,
    ),
]


def loss_of_power(x):
    weights, (space, *_) = tl.cp_normalize(parafac(1 / (1 + abs(x) / abs(x).mean()), 1, tol=0))
    return np.abs(space[:, 0]) * weights / np.sqrt(x[0].size)


CASES.append(
    Case("decomposition.ERDFactor", decomposition.ERDFactor, loss_of_power, TENSOR, degree=0)
)

EXCEPTIONS = {
    "decomposition.choose_rank": "a discrete choice",
    "decomposition.RankChoice": "a result",
    "decomposition.CPResult": "a result",
}
