from functools import partial

import mne
import numpy as np
from pyriemann.geometry.distance import distance_riemann
from pyriemann.geometry.mean import mean_riemann
from pyriemann.geometry.tangentspace import tangent_space
from pyriemann.spatialfilters import SPoC
from scipy import linalg
from sklearn.covariance import empirical_covariance, ledoit_wolf, oas, shrunk_covariance

from eegtorch import spatial
from tests.contract.case import CHANNELS, Case, Input, both

MATRIX, PAIR = Input(matrices=True), Input((2, 4, 90), matrices=True)


def of_pair(function):
    return lambda: lambda x: function(x[..., 0, :, :], x[..., 1, :, :])


def csp(x, train, y):
    a, b = (np.mean([np.cov(trial, bias=True) for trial in train[y == k]], 0) for k in (0, 1))
    values, vectors = linalg.eigh(a, (a + b) / 2)
    filters = vectors.T[np.argsort(-abs(values - 1))[:3]]
    signs = [np.sign(max(pattern, key=abs)) for pattern in filters @ (a + b)]
    return np.diag(signs) @ filters @ x


def spoc(x, train, y):
    each = np.array([np.cov(trial, bias=True) for trial in train])
    peer = SPoC(nfilter=3, metric="euclid", log=False).fit(each, y.astype(float))
    filters = (
        peer.filters_ / np.sqrt(np.diag(peer.filters_ @ each.mean(0) @ peer.filters_.T))[:, None]
    )
    return np.diag([np.sign(max(row, key=abs)) for row in filters @ each.mean(0)]) @ filters @ x


def bimap(x, train, y):
    """Two classes' means differ along their generalised eigenvectors."""
    a, b = (train[y == k].mean(0) for k in (0, 1))
    values, vectors = linalg.eigh(a - b, train.mean(0))
    filters = vectors.T[np.argsort(-abs(values))[:2]]
    signs = [np.sign(max(row, key=abs)) for row in filters @ linalg.sqrtm(train.mean(0))]
    return np.outer(signs, signs) * (filters @ x @ filters.T)


def rectified(x):
    values, vectors = linalg.eigh(x)
    return vectors * values.clip(min=0.6 * values.mean()) @ vectors.T


def locality(x):
    montage = mne.channels.make_standard_montage("colin27_1005").get_positions()["ch_pos"]
    distance = [[np.linalg.norm(montage[a] - montage[b]) for a in CHANNELS] for b in CHANNELS]
    return x * np.exp(-np.square(distance) / (2 * 0.06**2))


def contrast(x, train, y):
    difference = train[y == 0].mean(0) - train[y == 1].mean(0)
    root = linalg.fractional_matrix_power(difference @ difference, 0.25)
    return root @ x @ root / np.linalg.norm(root, 2) ** 2


def triangle(x):
    return (x * (np.sqrt(2) + (1 - np.sqrt(2)) * np.eye(4)))[np.triu_indices(4)]


ESTIMATES = {
    None: empirical_covariance,
    0.2: lambda x: shrunk_covariance(empirical_covariance(x), 0.2),
    "oas": lambda x: oas(x)[0],
    "ledoit_wolf": lambda x: ledoit_wolf(x)[0],
}


CROSS = ["C3", "FC3", "CP3", "C5", "C1"]
PLACES = 0.09 * np.array([[0, 0, 1], [0.6, 0, 0.8], [0, 0.6, 0.8], [-0.8, 0, 0.6], [0, -1, 0]])


def current_source_density(x):
    info = mne.create_info(CROSS, 100, "eeg")
    info.set_montage(
        mne.channels.make_dig_montage(dict(zip(CROSS, PLACES, strict=True)), coord_frame="head")
    )
    raw = mne.io.RawArray(x, info, verbose="error")
    return mne.preprocessing.compute_current_source_density(raw, (0, 0, 0, 0.09)).get_data()


CASES = [
    Case(
        "spatial.MapChannels",
        partial(spatial.MapChannels, ["Pz", "C3"], CHANNELS),
        lambda x: x[[3, 0]],  # tests/spatial/test_mapping.py has those that are interpolated
    ),
    *both(spatial.common_average, spatial.CommonAverage, (), {}, lambda x: (np.eye(4) - 0.25) @ x),
    *both(
        spatial.rereference,
        spatial.Rereference,
        (["c3", "C4."], CHANNELS),
        {},
        lambda x: x - (x[0] + x[2]) / 2,
    ),
    *both(
        spatial.bipolar,
        spatial.Bipolar,
        (["C3-Cz", ("Pz", "Cz")], CHANNELS),
        {},
        lambda x: x[[0, 3]] - x[1],
    ),
    Case(
        "spatial.PickChannels",
        partial(spatial.PickChannels, ["Pz", "C3"], CHANNELS),
        lambda x: x[[3, 0]],
    ),
    Case("spatial.Covariance", spatial.Covariance, partial(np.cov, bias=True), degree=2),
    *(
        Case(
            "spatial.covariance",
            lambda shrinkage=shrinkage: partial(spatial.covariance, shrinkage=shrinkage),
            lambda x, estimate=estimate: estimate(x.T),
            degree=2,
            variant=str(shrinkage),
        )
        for shrinkage, estimate in ESTIMATES.items()
    ),
    *both(spatial.upper_triangle, spatial.UpperTriangle, (), {}, triangle, input=MATRIX),
    Case(
        "spatial.riemannian_distance",
        of_pair(spatial.riemannian_distance),
        lambda x: distance_riemann(*x),
        PAIR,
        degree=0,
    ),
    Case(
        "spatial.tangent_space",
        of_pair(spatial.tangent_space),
        lambda x: tangent_space(*x),
        PAIR,
        degree=0,
    ),
    Case(
        "spatial.riemannian_mean",
        lambda: partial(spatial.riemannian_mean, tol=0, max_iter=8),
        partial(mean_riemann, tol=1e-12),
        Input((5, 4, 90), matrices=True),
    ),
    Case(
        "spatial.TangentSpace",
        partial(spatial.TangentSpace, learnable=True),
        lambda x, train, y: tangent_space(x, mean_riemann(train, tol=1e-12)),
        MATRIX,
        degree=0,
        fitted=True,
        tolerance=1e-7,
    ),
    Case("spatial.CSP", partial(spatial.CSP, 3, learnable=True), csp, degree=0, fitted=True),
    Case("spatial.SPoC", partial(spatial.SPoC, 3, learnable=True), spoc, degree=0, fitted=True),
    Case("spatial.BiMap", partial(spatial.BiMap, 2), bimap, MATRIX, degree=0, fitted=True),
    Case(
        "spatial.DelayEmbedding",
        partial(spatial.DelayEmbedding, 3, lag=2),
        lambda x: np.stack([x[:, t : t + 5 : 2].T.ravel() for t in range(x.shape[1] - 4)], 1),
    ),
    Case(
        "spatial.ChannelWeights",
        partial(spatial.ChannelWeights, [1, 2, 0.5, 3], [2]),
        lambda x: 2 * np.diag([1, 2, 0.5, 3]) @ x @ np.diag([1, 2, 0.5, 3]),
        MATRIX,
    ),
    Case("spatial.ReEig", partial(spatial.ReEig, 0.6), rectified, MATRIX),
    Case(
        "spatial.LogEig",
        spatial.LogEig,
        lambda x: tangent_space(x[None], np.eye(4))[0],
        MATRIX,
        None,
    ),
    *both(
        spatial.log_variance, spatial.LogVariance, (), {}, lambda x: np.log(x.var(-1)), degree=None
    ),
    Case(
        "spatial.log_variance",
        lambda: partial(spatial.log_variance, relative=True),
        lambda x: np.log(x.var(-1) / x.var(-1).sum()),
        degree=0,
        variant="relative",
    ),
    # Its distances are stored in float32.
    Case(
        "spatial.Locality",
        partial(spatial.Locality, CHANNELS, learnable=True),
        locality,
        MATRIX,
        tolerance=1e-7,
    ),
    Case(
        "spatial.ClassContrast",
        partial(spatial.ClassContrast, learnable=True),
        contrast,
        MATRIX,
        fitted=True,
    ),
    *both(
        spatial.laplacian,
        spatial.Laplacian,
        (CROSS,),
        {"kind": "spline", "positions": PLACES},
        current_source_density,
        input=Input((5, 20)),
    ),
    Case(
        "spatial.laplacian",
        lambda: lambda x: spatial.laplacian(x, CROSS)[..., 0, :],
        lambda x: x[0] - x[1:].mean(0),
        Input((5, 20)),
        variant="small",
    ),
]

EXCEPTIONS = {
    "spatial.SessionBatchNorm": "its items depend on each other; see test_session_norm.py",
    "spatial.electrode_positions": "a table look-up by name",
    **{f"spatial.{way}_mne_covariance": "an exchange with MNE" for way in ("to", "from")},
}
