from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
from scipy import linalg, signal, stats
from statsmodels.tsa.api import VAR

from eegtorch import connectivity
from eegtorch import connectivity as c
from tests.contract.case import SFREQ, Case, Input, Worked, both

FREQS = [5.0, 20.0]
LIKELIHOOD = c.synchronization_likelihood, c.SynchronizationLikelihood


def pairs(measure):
    return lambda x: np.array([[measure(a, b) for b in x] for a in x])


def step(u):
    u = np.clip(u + 0.5, 0, 1)
    return 3 * u**2 - 2 * u**3


def soft_bins(position, n, circular=False):
    """Membership of each bin, as the difference of its two blurred edges."""
    if circular:
        wide = soft_bins(position % 1 / 3 + 1 / 3, 3 * n)
        return wide.reshape(3, n, -1).sum(0)
    above = step(position * n - np.arange(n + 1)[:, None])
    above[0], above[-1] = 1, 0
    return above[:-1] - above[1:]


def entropy_index(a, b):
    turns = np.angle(signal.hilbert(a) / signal.hilbert(b)) / (2 * np.pi)
    return 1 - stats.entropy(soft_bins(turns + 1 / 16, 8, True).sum(1), base=8)


def harmonics(a, b):
    angles = np.unwrap(np.angle(np.fft.rfft(a) / np.fft.rfft(b))[1:-1])
    return 1 / (1 + np.abs(np.diff(angles)).mean())


def information(a, b):
    a, b = (soft_bins((v - v.min()) / np.ptp(v), 5) for v in (a, b))
    joint = a @ b.T
    return stats.entropy(joint.ravel(), np.outer(joint.sum(1), joint.sum(0)).ravel())


def windows(x):
    return np.stack([np.corrcoef(x[:, k : k + 30]) for k in range(0, 61, 20)], -1)


def eigenvalues(x):
    return np.linalg.eigvalsh(windows(x).transpose(2, 0, 1))[:, ::-1].T


def coherency(a, b):
    cross = partial(signal.csd, nperseg=20)
    return cross(b, a)[1] / np.sqrt(cross(a, a)[1] * cross(b, b)[1]).real


def coherence(a, b):
    return signal.coherence(a, b, nperseg=20)[1]


def lag_index(a, b):
    first, second = (signal.spectrogram(v, 1, "hann", 20, 10, mode="complex")[2] for v in (a, b))
    lagged = (first * second.conj()).imag[1:-1]
    return (
        np.abs(lagged.sum(1)) / np.abs(lagged).sum(1)
        if a is not b and (a != b).any()
        else np.zeros(9)
    )


def twins(operator):
    """Each of six samples has one twin, which is its one recurrence among five neighbours.

    The first two channels pair the samples alike only at the start, so at two times of six. The
    third pairs them as the first does, though it is no linear function of it. The last is flat.
    """
    x = [[1, 1, 4, 4, 9, 9], [2, 2, 5, 7, 5, 7], [3, 3, -8, -8, 1, 1], [0] * 6]
    expected = np.array([[3, 1, 3, 0], [1, 3, 1, 0], [3, 1, 3, 0], [0] * 4]) / 3
    options = {"dimension": 1, "lag": 1, "near": 0, "far": 6, "fraction": 0.2}
    if operator is c.synchronization_likelihood:
        return Worked(x, expected, build=lambda: partial(operator, **options))
    return Worked(x, expected, build=partial(operator, **options))


def yule_walker(x, order=2):
    x = x - x.mean(1, keepdims=True)
    lags = [x[:, k:] @ x[:, : x.shape[1] - k].T for k in range(order + 1)]
    blocks = [
        [lags[j - i] if j >= i else lags[i - j].T for j in range(order)] for i in range(order)
    ]
    weights = linalg.solve(np.block(blocks).T, np.hstack(lags[1:]).T).T
    return np.stack(np.split(weights, order, 1))


def least_squares(x):
    return VAR((x - x.mean(1, keepdims=True)).T).fit(2, trend="n").coefs


def flow(x, directed):
    weights, found = yule_walker(x), np.zeros((4, 4, 2))
    for k, freq in enumerate(FREQS):
        a = np.eye(4) - sum(
            w * np.exp(-2j * np.pi * freq * lag / SFREQ) for lag, w in enumerate(weights, 1)
        )
        a = np.abs(a if directed else np.linalg.inv(a)) ** 2
        for i, j in product(range(4), repeat=2):
            found[i, j, k] = a[i, j] / (a[:, j] if directed else a[i]).sum()
    return found


def coupling(function, reference, **options):
    def call(x):
        return function(x, SFREQ, n_per_segment=20, **options).values

    return Case(f"connectivity.{function.__name__}", lambda: call, pairs(reference), degree=0)


def frobenius(matrix):
    return np.sqrt(np.mean(matrix[~np.eye(4, dtype=bool)] ** 2))


EMBEDDING = {"dimension": 3, "lag": 1, "far": 25, "fraction": 0.2, "softness": 1.0}
SLIDING = {"window": 0.3, "step": 0.2}
MATRICES = Input(matrices=True)
fitted = partial(Case, degree=0, tolerance=1e-8)

CASES = [
    *both(
        c.phase_entropy_index,
        c.PhaseEntropyIndex,
        (),
        {"n_bins": 8, "softness": 1.0},
        pairs(entropy_index),
        degree=0,
    ),
    *both(c.fourier_synchrony, c.FourierSynchrony, (), {}, pairs(harmonics), degree=0),
    *both(
        c.mutual_information,
        c.MutualInformation,
        (),
        {"n_bins": 5, "softness": 1.0},
        pairs(information),
        degree=0,
    ),
    *both(c.correlation, c.Correlation, (), {}, np.corrcoef, degree=0),
    *both(c.sliding_correlation, c.SlidingCorrelation, (SFREQ,), SLIDING, windows, degree=0),
    Case(
        "connectivity.correlation_spectrum",
        lambda: partial(c.correlation_spectrum, sfreq=SFREQ, **SLIDING),
        eigenvalues,
        degree=0,
    ),
    Case(
        "connectivity.ensemble_synchrony",
        lambda: c.ensemble_synchrony,
        frobenius,
        MATRICES,
        degree=None,
    ),
    Case(
        "connectivity.EnsembleSynchrony",
        c.EnsembleSynchrony,
        lambda m: frobenius(m)[None],
        MATRICES,
        degree=None,
    ),
    coupling(c.coherency, coherency),
    coupling(c.coherence, coherence),
    coupling(c.imaginary_coherence, lambda a, b: coherency(a, b).imag),
    coupling(c.wpli, lag_index, band=(5, 45)),
    Case(
        "connectivity.Coherence",
        lambda: c.Coherence(SFREQ, bands=[(10, 20), (25, 45)], n_per_segment=20),
        pairs(lambda a, b: [coherence(a, b)[2:5].mean(), coherence(a, b)[5:10].mean()]),
        degree=0,
    ),
    *(
        replace(case, worked=partial(twins, operator))
        for case, operator in zip(
            both(*LIKELIHOOD, (), EMBEDDING, None, input=Input((3, 50)), degree=0),
            LIKELIHOOD,
            strict=True,
        )
    ),
    fitted(
        "connectivity.mvar",
        lambda: lambda x: c.mvar(x, 3).coefficients,
        partial(yule_walker, order=3),
    ),
    fitted(
        "connectivity.MVARCoefficients",
        lambda: c.MVARCoefficients(2, method="least_squares"),
        lambda x: least_squares(x).transpose(1, 2, 0),
    ),
    fitted(
        "connectivity.dtf",
        lambda: lambda x: c.dtf(c.mvar(x, 2), FREQS, SFREQ),
        partial(flow, directed=False),
    ),
    fitted(
        "connectivity.pdc",
        lambda: lambda x: c.pdc(c.mvar(x, 2), FREQS, SFREQ),
        partial(flow, directed=True),
    ),
    fitted(
        "connectivity.DirectedFlow",
        lambda: c.DirectedFlow(FREQS, SFREQ, order=2),
        partial(flow, directed=False),
    ),
]


def mvar_excess(x):
    def log_error(part):
        part = part - part.mean(1, keepdims=True)
        return np.linalg.slogdet(VAR(part.T).fit(1, trend="n").sigma_u_mle)[1]

    pairs = [x[:, k : k + 60] for k in (0, 15, 30)]
    excess = [log_error(p) - (log_error(p[:, :30]) + log_error(p[:, 30:])) / 2 for p in pairs]
    return np.sqrt(np.array(excess) / len(x))


CASES.append(
    Case(
        "connectivity.MVARChangeScore",
        lambda: connectivity.MVARChangeScore(100, window=0.3, step=0.15, order=1),
        mvar_excess,
        degree=0,
        tolerance=1e-6,
    )
)

EXCEPTIONS = {
    "connectivity.segment_mvar": "discrete; see tests/connectivity",
    **dict.fromkeys(
        ["connectivity.Coupling", "connectivity.MVARModel", "connectivity.SurrogateTest"],
        "a result",
    ),
    **dict.fromkeys(
        ["connectivity.PeakSynchrony", "connectivity.peak_synchrony", "connectivity.mvar_order"],
        "discrete; see tests/connectivity",
    ),
    **dict.fromkeys(
        ["connectivity.surrogates", "connectivity.surrogate_test"], "random; see tests/connectivity"
    ),
}
