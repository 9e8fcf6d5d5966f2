import numpy as np
import torch
from scipy import linalg, signal

from eegtorch import inverse
from tests.compare import noise
from tests.contract.case import Case, Input, Worked
from tests.inverse.planted import visible_sources

GAIN = noise(7, 5, 3, seed=7).numpy()
CENTRE = np.eye(7) - 1 / 7
COLUMNS = CENTRE @ GAIN.reshape(7, 15)
BLOCKS = np.split(COLUMNS, 5, 1)
SEVEN = Input((7, 40))
NAMES = ["Fz", "C3", "Cz", "C4", "Pz", "T7", "T8"]


def case(name, call, reference, **rest):
    def operator(x):
        like = {"dtype": x.dtype, "device": x.device} if torch.is_tensor(x) else {}
        return call(getattr(inverse, name), torch.tensor(GAIN.tolist(), **like), x)

    return Case(f"inverse.{name}", lambda: operator, reference, SEVEN, **rest)


def ridge(columns, variances=1.0, share=0.1):
    """Pascual-Marqui's form, with the centring matrix and a pseudo-inverse."""
    gram = (columns * variances) @ columns.T
    return (columns * variances).T @ linalg.pinvh(
        gram + share * gram.trace() / 6 * CENTRE, rtol=1e-10
    )


def depth_weighted(x):
    variances = np.repeat([np.sum(block**2) ** -0.8 for block in BLOCKS], 3)
    return (ridge(COLUMNS, variances) @ x).reshape(5, 3, -1)


def standardised(x):
    rows = np.split(ridge(COLUMNS), 5)
    return np.stack(
        [
            np.sum(t @ x * np.linalg.solve(t @ g, t @ x), 0)
            for t, g in zip(rows, BLOCKS, strict=True)
        ]
    )


def principal_angles(x):
    leading = linalg.svd(CENTRE @ x)[0][:, :2]
    return np.cos([linalg.subspace_angles(block, leading).min() for block in BLOCKS])


def beamformed(x):
    covariance = np.cov(CENTRE @ x)
    precision = linalg.pinvh(covariance + 0.05 * covariance.trace() / 6 * CENTRE, rtol=1e-10)
    return np.stack([np.linalg.solve(g.T @ precision @ g, g.T @ precision @ x) for g in BLOCKS])


def prior(x):
    phasors = np.exp(1j * np.angle(signal.hilbert(CENTRE @ x)))
    locking = np.abs(phasors @ phasors.conj().T) / x.shape[1]
    rows = COLUMNS / np.linalg.norm(COLUMNS, axis=1, keepdims=True)
    nearest = np.argsort(-rows @ rows.T)[:, 1:5]
    score = np.mean((CENTRE @ x) ** 2, 1) * np.take_along_axis(locking, nearest, 1).mean(1)
    values = np.array([np.average(score, weights=np.sum(g**2, 1)) for g in BLOCKS])
    return 0.05 + 0.95 * values / values.max()


def planted_power():
    _, sources, x = visible_sources(NAMES)
    options = {"n_regions": 1, "level": 2, "regularization": 1e-10}
    return Worked(
        x.numpy(),
        [sources.var(-1, correction=0).sum(1).mean()],
        (x[None].numpy(), [0]),
        lambda: inverse.SourcePower(NAMES, **options),
    )


CASES = [
    case("minimum_norm", lambda f, g, x: f(g, x, regularization=0.1, depth=0.8), depth_weighted),
    case("sloreta", lambda f, g, x: f(g, x, regularization=0.1), standardised, degree=2),
    case("music", lambda f, g, x: f(g, x, 2), principal_angles, degree=0),
    case("lcmv", lambda f, g, x: f(g, x).sources, beamformed),
    case("synchrony_prior", lambda f, g, x: f(g, x), prior, degree=0),
    Case(
        "inverse.SourcePower",
        lambda: inverse.SourcePower(NAMES, n_regions=5, level=2, learnable=True),
        None,
        SEVEN,
        degree=2,
        fitted=True,
        tolerance=1e-3,  # the stage interpolates its gain
        worked=planted_power,
    ),
]

EXCEPTIONS = {
    "inverse.r_music": "a discrete choice",
    "inverse.Topographies": "a result",
    **{
        f"inverse.{name}": "a result"
        for name in ("Beamformed", "Dipoles", "FoundSources", "LCurve")
    },
    **{f"inverse.{way}_mne_estimate": "an exchange with MNE" for way in ("to", "from")},
    "inverse.l_curve": "a discrete choice",
    "inverse.recursive_music": "a discrete choice",
    "inverse.fit_dipoles": "a search, whose result has no gradient",
}
