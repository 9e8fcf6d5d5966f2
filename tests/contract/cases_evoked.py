from functools import partial

import numpy as np
import torch
from mne.time_frequency import tfr_array_morlet
from pyriemann.spatialfilters import Xdawn
from scipy import linalg, ndimage, signal, stats

from eegtorch import evoked as e
from eegtorch.filters import gaussian
from tests.contract.case import CHANNELS, SFREQ, Case, Input, both, checked

TRIALS = Input((6, 2, 90))
GROUPS = [0, 1, 2, 0, 1, 2]
AT, WHERE = {"tmin": -0.2}, (SFREQ, (0.1, 0.4))  # samples 30 to 60
FREQS, BASELINE = [15.0, 30.0], (0.2, 0.4)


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


def trca(x, training, y):
    """From the sum over all pairs of trials, as in the paper."""
    x, training = (part - part.mean(-1, keepdims=True) for part in (x, training))
    filters = []
    for own in (training[y == k] for k in (0, 1)):
        pairs = sum(a @ b.T for i, a in enumerate(own) for j, b in enumerate(own) if i != j)
        filters.append(linalg.eigh(pairs, np.cov(np.hstack(own), bias=True))[1][:, -1])
    means = [np.ravel(filters @ training[y == k].mean(0)) for k in (0, 1)]
    return np.corrcoef(np.ravel(filters @ x), means)[0, 1:]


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


over_trials = partial(Case, input=TRIALS, degree=0)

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
    Case("evoked.TRCA", lambda: e.TRCA(learnable=True), trca, degree=0, fitted=True),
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
]

RESULTS = (
    "core.HypothesisTest core.Significance evoked.Peak evoked.ERDMap evoked.MANOVA evoked.Spelt"
)
DISCRETE = """select_trials find_peaks kruskal_wallis adjust_p_values spell spell_word
information_transfer_rate"""
EXCEPTIONS = {
    **dict.fromkeys(RESULTS.split(), "a result"),
    **{
        f"evoked.{name}": "discrete, or not of signals; see tests/evoked"
        for name in DISCRETE.split()
    },
}
