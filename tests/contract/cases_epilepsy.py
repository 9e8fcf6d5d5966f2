from functools import partial

import numpy as np
import pywt
from scipy import signal, stats

from eegtorch import epilepsy
from tests.contract.case import CHANNELS, SFREQ, Case, Input


def gradient(x):
    return np.gradient(x, axis=-1)[..., 1:-1]


def length(x):
    return np.abs(np.diff(x)).mean(-1)


def product(x):
    return np.abs(gradient(x)[..., 1:-1] * gradient(gradient(x))).mean(-1)


def norms(x):
    parts = pywt.wavedec(x, "db2", level=3)
    return np.stack(
        [stats.pmean(np.abs(part), p, axis=-1) for p in (1, 2, 4) for part in parts], -1
    )


def rhythm(x):
    details = pywt.wavedec(x - x[:, :1], "db4", level=3)[1:]
    energies = [np.mean(d**2, -1) for d in details]
    heights = [
        np.stack([np.ptp(d[:, k : k + 4], 1) for k in range(0, d.shape[1] - 3, 2)]) for d in details
    ]
    rows = [
        (energies[k] / sum(energies), stats.variation(heights[k]) ** 2, heights[k].mean(0))
        for k in (1, 2)
    ]
    return np.transpose(rows, (2, 0, 1))


def relative_rhythm(x):
    found = rhythm(x[:, -60:])
    found[..., 2] /= rhythm(x[:, :70])[..., 2]
    return found


def shape(x):
    first = x[:, 2:] - x[:, :-2]
    parts = (
        stats.zscore(x, 1),
        *(
            stats.zscore(v, 1)
            for v in (np.diff(x), np.diff(x, 2), first, first[:, 2:] - first[:, :-2])
        ),
    )
    moments = [
        (
            np.arcsinh(stats.skew(v, 1)),
            np.mean(v * abs(v), 1),
            np.log(4 + stats.kurtosis(v, 1)),
            abs(v).mean(1),
        )
        for v in parts
    ]
    return np.concatenate(moments).T


def windowed_variance(x):
    return np.exp(np.abs(np.diff(x, prepend=x[:, :1])) * SFREQ / 5000).reshape(4, 3, 30).var(-1)


def contrast(x):
    left, _, right, _ = signal.welch(x, SFREQ, nperseg=200)[1][:, 2:51]
    return (right - left) / (right + left)


def weakest_test(x, train, y):
    detector = THRESHOLDS.ready()
    values = x / detector.scale().numpy()
    margin = (np.c_[values, -values] - detector.floors().numpy()).min(1).max()
    return np.array([-margin, margin]) / 2


LONG = Input((4, 400))
THRESHOLDS = Case(
    "epilepsy.ThresholdDetector", epilepsy.ThresholdDetector, weakest_test, Input((4, 2)), 0, True
)
RHYTHM = partial(epilepsy.RhythmFeatures, SFREQ, low=10, high=40)

CASES = [
    Case("epilepsy.line_length", lambda: epilepsy.line_length, length),
    Case(
        "epilepsy.LineLength",
        partial(epilepsy.LineLength, centered=True),
        lambda x: np.abs(gradient(x)).mean(-1, keepdims=True),
    ),
    Case("epilepsy.derivative_product", lambda: epilepsy.derivative_product, product, degree=2),
    Case(
        "epilepsy.DerivativeProduct",
        epilepsy.DerivativeProduct,
        lambda x: product(x)[:, None],
        degree=2,
    ),
    Case("epilepsy.WaveletNorms", partial(epilepsy.WaveletNorms, "db2", 3), norms),
    Case("epilepsy.RhythmFeatures", RHYTHM, rhythm, degree=None),
    Case(
        "epilepsy.RhythmFeatures",
        partial(RHYTHM, epoch=0.6, gap=0.1),
        relative_rhythm,
        Input((4, 140)),
        0,
        variant="relative",
    ),
    Case("epilepsy.WaveShape", partial(epilepsy.WaveShape, 2), shape, degree=0),
    Case(
        "epilepsy.differential_variance",
        lambda: partial(epilepsy.differential_variance, sfreq=SFREQ, window=0.3, scale=5000),
        windowed_variance,
        degree=None,
    ),
    Case(
        "epilepsy.Symmetry",
        partial(epilepsy.Symmetry, SFREQ, CHANNELS),
        lambda x: [abs(contrast(x)).mean(), contrast(x).mean()],
        LONG,
        0,
    ),
    Case(
        "epilepsy.brain_symmetry_index",
        lambda: partial(epilepsy.brain_symmetry_index, sfreq=SFREQ, channels=CHANNELS),
        lambda x: abs(contrast(x)).mean(),
        LONG,
        0,
    ),
    Case(
        "epilepsy.lateralization",
        lambda: partial(epilepsy.lateralization, sfreq=SFREQ, channels=CHANNELS),
        lambda x: contrast(x).mean(),
        LONG,
        0,
    ),
    THRESHOLDS,
]

_DISCRETE = (
    "TemplateDetector VarianceTests WaveFeatures detect_spikes similarity_index variance_peak"
)
_EVENTS = "EventRule find_events score_events score_samples"
EXCEPTIONS = {
    f"epilepsy.{name}": reason
    for names, reason in (
        (_DISCRETE, "a discrete method, without gradients"),
        (_EVENTS, "it works on events"),
        ("similarity_significance", "a statistic of similarity_index"),
        ("BaselineDeviation Scores Significance Spikes VariancePeak", "a result"),
    )
    for name in names.split()
}
