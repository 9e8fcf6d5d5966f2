from functools import partial

import numpy as np
import torch
from mne.time_frequency import tfr_array_morlet
from pyriemann.spatialfilters import Xdawn
from scipy import linalg, ndimage, signal, stats
from scipy.spatial.distance import cdist
from scipy.special import softmax
from sklearn.cluster import KMeans
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.neural_network import MLPClassifier

from eegtorch import classifiers, decomposition, fmri, simulate
from eegtorch import evoked as e
from eegtorch.core import check_signal
from eegtorch.filters import gaussian
from tests.compare import noise
from tests.contract.case import CHANNELS, SFREQ, Case, Input, both

TRIALS, FEATURES = Input((6, 2, 90)), Input((3,))
GROUPS = [0, 1, 2, 0, 1, 2]
AT, WHERE = {"tmin": -0.2}, (SFREQ, (0.1, 0.4))  # samples 30 to 60
FREQS, BASELINE = [15.0, 30.0], (0.2, 0.4)


def checked(function):
    def call(x):
        check_signal(x)
        return function(x)

    return lambda: call


def component(x):
    found = []
    for row in x[:, 30:60]:
        top, areas = row.argmax(), np.r_[0, row.clip(0).cumsum()]
        a, b, c = (
            np.polyfit([-1, 0, 1], row[top - 1 : top + 2], 2) if 0 < top < 29 else (-1, 0, row[top])
        )
        half = np.interp(areas[-1] / 2, areas, np.arange(31) - 0.5)
        found.append(
            [row.mean(), c - b * b / (4 * a), 0.1 + (top - b / (2 * a)) / SFREQ, 0.1 + half / SFREQ]
        )
    return np.array(found)


def morlet(x, output):
    return tfr_array_morlet(
        x - x.mean(-1, keepdims=True), SFREQ, FREQS, 3, zero_mean=True, output=output
    )


def ersp(x):
    power = morlet(x, "avg_power")
    return 10 * np.log10(power / power[..., 20:40].mean(-1, keepdims=True))


def band(x, low, high, order=4):
    return signal.sosfiltfilt(signal.butter(order, [low, high], "band", fs=SFREQ, output="sos"), x)


def erd(x, order=4):
    power = band(np.pad(x, ((0, 0), (0, 0), (89, 89)), "reflect"), 9, 11, order)[..., 89:-89].var(0)
    power = ndimage.convolve1d(power, np.ones(5), mode="constant") / np.convolve(
        np.ones(90), np.ones(5), "same"
    )
    return 100 * (power / power[..., 20:40].mean(-1, keepdims=True) - 1)


def wilks(x):
    def scatter(rows):
        return np.cov(rows.T, bias=True) * len(rows)

    return np.array(
        [
            np.linalg.det(sum(scatter(v[k::3]) for k in range(3))) / np.linalg.det(scatter(v))
            for v in x.transpose(2, 0, 1)
        ]
    )


def xdawn(x, training, y):
    peer = Xdawn(2).fit(training, y)
    filters = (
        peer.filters_
        / np.sqrt(
            np.diag(peer.filters_ @ np.cov(np.hstack(training), bias=True) @ peer.filters_.T)
        )[:, None]
    )
    filters *= np.sign(filters[range(4), np.abs(filters).argmax(1)])[:, None]
    return np.vstack(
        [
            filters[:2] @ training[y == 0].mean(0),
            filters[2:] @ training[y == 1].mean(0),
            filters @ x,
        ]
    )


def clipped(x, training, y):
    limit = 3 * 1.4826 * np.quantile(np.abs(np.hstack(training)), 0.5, 1, method="lower")[:, None]
    return 3 * np.tanh(x / limit)


def contrasted(x, training, y):
    contrast = stats.f_oneway(training[y == 0], training[y == 1]).statistic.mean(0)
    contrast = gaussian(torch.from_numpy(contrast), 2.0, SFREQ).numpy()
    return x * np.sqrt(contrast / contrast.max())


def flicker_power(x):
    power = np.abs(np.fft.rfft(x)) ** 2  # 10 Hz is bin 9
    return np.log(
        [[[row[k] / row[[k - 3, k - 2, k + 2, k + 3]].mean() for k in (9, 18)]] for row in power]
    )


def canonical(x, freq):
    angles = 2 * np.pi * freq * np.arange(1, 3)[:, None] * np.arange(90) / SFREQ
    a, b = (v.T - v.mean(1) for v in (x, np.vstack([np.sin(angles), np.cos(angles)])))
    return np.cos(linalg.subspace_angles(a, b).min())


def bank_cca(x):
    return np.array(
        [
            sum((k**-1.25 + 0.25) * canonical(band(x, (k - 0.2) * 8, 26.4), f) ** 2 for k in (1, 2))
            for f in (8, 12)
        ]
    )


def fisher(x, training, y):
    direction = LinearDiscriminantAnalysis(solver="eigen").fit(training, y).scalings_[:, 0]
    return (
        np.sign(direction[np.abs(direction).argmax()]) * (x - training.mean(0)) @ direction[:, None]
    )


def kernel_fisher(x, training, y):
    def kernel(rows):
        return np.exp(-cdist(rows, training, "sqeuclidean") / training.var(0).sum())

    return (
        LinearDiscriminantAnalysis(solver="lsqr", shrinkage=0.1)
        .fit(kernel(training), y)
        .predict_log_proba(kernel(x[None]))[0]
    )


def perceptron(x, training, y):
    peer = MLPClassifier([3], "tanh", solver="lbfgs", alpha=1.0, random_state=0).fit(
        stats.zscore(training), y
    )
    return np.array([-0.5, 0.5]) * np.diff(
        peer.predict_log_proba((x - training.mean(0))[None] / training.std(0))[0]
    )


def clusters(x, training, y, fuzzy):
    peer = KMeans(2, n_init=10, tol=0, random_state=0).fit(training)
    centres = peer.cluster_centers_

    def memberships(rows):
        squares = cdist(rows, centres, "sqeuclidean")
        return softmax(
            -np.log(squares) if fuzzy else -squares * training.size / (2 * peer.inertia_), 1
        )

    for _ in range(500 * fuzzy):
        centres = np.array(
            [np.average(training, 0, weights**2) for weights in memberships(training).T]
        )
    counts = memberships(training).T @ np.eye(2)[y] + 0.5
    return np.log(memberships(x[None]) @ (counts / counts.sum(1, keepdims=True)))[0]


def response(times):
    return (stats.gamma.pdf(times, 6) - stats.gamma.pdf(times, 16) / 6) * 1.2


BOLD = noise(12, 5, seed=4)
BOLD_ROWS = BOLD.tolist()


def tensorly_pls(x):
    from tensorly.regression import CP_PLSR

    scores, first, second = CP_PLSR(2, tol=1e-14, n_iter_max=500).fit(x, BOLD.numpy()).X_factors
    return scores * np.prod([np.sign(v[np.abs(v).argmax(0), [0, 1]]) for v in (first, second)], 0)


def coupled():
    return 40 * torch.einsum(
        "sr,ar,br->sab",
        BOLD[:, :2] * torch.tensor([2, 1]),
        noise(3, 2, seed=5),
        noise(4, 2, seed=6),
    )


class LogProbabilities(classifiers.KernelFisher):
    def forward(self, x):
        return super().forward(x).log_softmax(-1)


over_trials = partial(Case, input=TRIALS, degree=0)
fitted = partial(Case, input=FEATURES, degree=0, fitted=True)

CASES = [
    *both(
        e.subtract_baseline, e.Baseline, WHERE, AT, lambda x: x - x[:, 30:60].mean(1, keepdims=True)
    ),
    Case("evoked.Crop", lambda: e.Crop(*WHERE, **AT), lambda x: x[:, 30:60]),
    Case(
        "evoked.average",
        lambda: partial(e.average, y=GROUPS),
        lambda x: (x[:3] + x[3:]) / 2,
        TRIALS,
    ),
    Case(
        "evoked.lateralized_readiness",
        checked(lambda x: e.lateralized_readiness(*x.split(3, -3), CHANNELS[::2])),
        lambda x: ((x[:3, 1] - x[:3, 0]).mean(0) + (x[3:, 0] - x[3:, 1]).mean(0)) / 2,
        TRIALS,
    ),
    Case("evoked.Component", lambda: e.Component(*WHERE, **AT), component, degree=None),
    Case(
        "evoked.mean_amplitude",
        lambda: lambda x: e.mean_amplitude(x, *WHERE, **AT),
        lambda x: component(x)[:, 0],
    ),
    Case(
        "evoked.peak_in",
        lambda: lambda x: e.peak_in(x, *WHERE, **AT, polarity="negative").amplitude,
        lambda x: -component(-x)[:, 1],
    ),
    Case(
        "evoked.area_latency",
        lambda: lambda x: e.area_latency(x, *WHERE, **AT),
        lambda x: component(x)[:, 3],
        degree=0,
    ),
    over_trials(
        "evoked.ersp", lambda: lambda x: e.ersp(x, FREQS, SFREQ, BASELINE, n_cycles=3).values, ersp
    ),
    over_trials(
        "evoked.inter_trial_coherence",
        lambda: lambda x: e.inter_trial_coherence(x, FREQS, SFREQ, n_cycles=3).values,
        partial(morlet, output="itc"),
    ),
    over_trials(
        "evoked.erd", lambda: lambda x: e.erd(x, 9, 11, SFREQ, BASELINE, smoothing=0.04), erd
    ),
    over_trials(
        "evoked.erd_map",
        lambda: (
            lambda x: (
                e.erd_map(
                    x, [10], SFREQ, BASELINE, smoothing=0.04, n_resamples=20, alpha=0.1
                ).values
            )
        ),
        lambda x: erd(x, 2)[:, None],
    ),
    over_trials(
        "evoked.anova",
        checked(lambda x: e.anova(x.movedim(-3, 0), GROUPS).statistic),
        lambda x: stats.f_oneway(x[::3], x[1::3], x[2::3]).statistic,
    ),
    over_trials(
        "evoked.manova",
        checked(lambda x: e.manova(x.movedim((-3, -2), (0, 1)), GROUPS).wilks),
        wilks,
    ),
    Case(
        "evoked.Xdawn",
        lambda: e.Xdawn(prototypes=True, learnable=True),
        xdawn,
        degree=0,
        fitted=True,
    ),
    Case("evoked.SoftClip", e.SoftClip, clipped, degree=0, fitted=True),
    Case(
        "evoked.TimeContrast",
        lambda: e.TimeContrast(SFREQ, learnable=True),
        contrasted,
        fitted=True,
    ),
    Case(
        "evoked.FlickerPower",
        lambda: e.FlickerPower([10], SFREQ, n_neighbors=2),
        flicker_power,
        degree=0,
    ),
    Case(
        "evoked.FlickerBank",
        lambda: e.FlickerBank([10], SFREQ, width=4),
        lambda x: np.stack([band(x, 8, 12, 2), band(x, 18, 22, 2)]),
    ),
    Case(
        "evoked.FilterBankCCA",
        lambda: e.FilterBankCCA([8, 12], SFREQ, n_harmonics=2, n_bands=2),
        bank_cca,
        degree=0,
    ),
    fitted(
        "classifiers.FisherProjection",
        partial(classifiers.FisherProjection, learnable=True),
        fisher,
    ),
    fitted("classifiers.KernelFisher", partial(LogProbabilities, learnable=True), kernel_fisher),
    fitted(
        "classifiers.MLP", partial(classifiers.MLP, [3]), perceptron, degree=None, tolerance=1e-7
    ),
    fitted(
        "classifiers.KMeans",
        partial(classifiers.KMeans, learnable=True),
        partial(clusters, fuzzy=False),
    ),
    fitted(
        "classifiers.FuzzyCMeans",
        classifiers.FuzzyCMeans,
        partial(clusters, fuzzy=True),
        tolerance=1e-7,
    ),
    Case(
        "fmri.HRF",
        lambda: fmri.HRF(2.0, learnable=True),
        lambda x: signal.lfilter(response(np.arange(64) / 2) / 2, 1, x),
    ),
    Case(
        "decomposition.multiway_pls",
        checked(
            lambda x: (
                decomposition.multiway_pls(
                    x,
                    torch.tensor(BOLD_ROWS, dtype=x.dtype, device=x.device).expand(
                        *x.shape[:-2], 5
                    ),
                    2,
                    n_iter=40,
                ).scores
            )
        ),
        tensorly_pls,
        Input((12, 3, 4), structure=coupled),
        tolerance=1e-6,
    ),
    Case(
        "simulate.alpha_function",
        lambda: partial(simulate.alpha_function, peak_time=5.0),
        lambda x: np.e * stats.gamma.pdf(x / 5, 2),
        degree=None,
    ),
]

RESULTS = """core.Significance evoked.Peak evoked.ERDMap evoked.MANOVA evoked.Spelt fmri.Design
fmri.GLM decomposition.MultiwayPLS simulate.Observed"""
DISCRETE = "select_trials find_peaks kruskal_wallis adjust_p_values spell information_transfer_rate"
TIMED = """remove_gradient_artifact remove_gradient_lines remove_pulse_artifact find_volumes
find_heartbeats"""
SCANS = "event_regressor power_regressor design_matrix glm activation_at weighted_minimum_norm"
SYSTEMS = "Dynamics HodgkinHuxley MorrisLecar Network AlphaRhythm JansenRit Balloon observe"
EXCEPTIONS = {
    **dict.fromkeys(RESULTS.split(), "a result"),
    **{
        f"evoked.{name}": "discrete, or not of signals; see tests/evoked"
        for name in DISCRETE.split()
    },
    **{f"fmri.{name}": "reads the times of events; see tests/fmri" for name in TIMED.split()},
    **{f"fmri.{name}": "of scans, events or voxels; see tests/fmri" for name in SCANS.split()},
    **{
        f"simulate.{name}": "its input is a drive in fixed units; see tests/simulate"
        for name in SYSTEMS.split()
    },
    "models.Alignment": "a rule for whole recordings; see tests/training/test_paradigms.py",
}
