import warnings
from functools import partial
from math import asinh, log, sqrt

import numpy as np
import pywt
import torch
from scipy import ndimage, signal, special, stats

from eegtorch import epilepsy
from tests.contract.case import CHANNELS, SFREQ, Case, Input, Worked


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


def planted_rhythm():
    """A signal made of four wavelets, far enough from its ends to come back as four coefficients.

    The details have 22, 37 and 67 coefficients. The last two make 17 and 32 segments, of which
    two each see the planted swing, of 6 and of 4.
    """
    parts = [np.zeros(n) for n in (22, 22, 37, 67)]
    parts[1][11], parts[2][18], parts[3][32:34] = 3, 6, (2, -2)
    total = 9 / 22 + 36 / 37 + 8 / 67
    expected = [[36 / 37 / total, 17 / 2 - 1, 12 / 17], [8 / 67 / total, 32 / 2 - 1, 8 / 32]]
    return Worked([pywt.waverec(parts, "db4") + 50], np.array([expected]))


def rhythm_after_a_third_of_itself():
    """The gap between the two holds a large artifact, which must not count."""
    example = planted_rhythm()
    example.expected[..., 2] = 3
    (x,) = example.x
    return Worked([np.r_[x / 3, 1000 * (-1) ** np.arange(10), x]], example.expected)


def spike_and_step():
    """Skewness, mean v |v|, kurtosis and mean |v| of ten samples and of their differences.

    Two levels with the shares p and q have (q - p) / sqrt(pq), q - p, 1 / pq - 3 and 2 sqrt(pq).
    """
    spike = [
        (8 / 3, 0.8, 73 / 9, 0.6),  # 1 among ten
        (0, 0, 9 / 2, sqrt(2 / 9)),  # 1, -1 among nine
        (-2 / sqrt(3), -1 / 3, 4, 1 / sqrt(3)),  # 1, -2, 1 among eight
        (0, 0, 4, 1 / 2),  # at lag 2: 1, -1 among eight
        (-1, -1 / 3, 3, 2 / 3),  # 1, -2, 1 among six
    ]
    step = [
        (0, 0, 1, 1),  # five of 1 among ten
        (7 / sqrt(8), 7 / 9, 57 / 8, 2 * sqrt(8) / 9),  # 1 among nine
        (0, 0, 4, 1 / 2),  # 1, -1 among eight
        (2 / sqrt(3), 1 / 2, 7 / 3, sqrt(3) / 2),  # at lag 2: 1, 1 among eight
        (0, 0, 3 / 2, sqrt(2 / 3)),  # 1, 1, -1, -1 among six
    ]
    expected = [
        [v for a, b, c, d in rows for v in (asinh(a), b, log(1 + c), d)] for rows in (spike, step)
    ]
    return Worked([np.arange(10) == 4, np.arange(10) >= 5], expected)


def seizures_in_a_corner():
    """Both features are 1 or 5, with a deviation of 2, and seizures have 5 in both.

    So both thresholds are 3. The channel (7, 4) passes the weaker test by half a deviation, and
    (2, 9) fails it by as much. The logits share that margin.
    """
    trials = [[(1, 1)], [(1, 5)], [(5, 1)], [(1, 1)], [(5, 5)], [(5, 5)]]
    x = [[(7, 4), (2, 9)], [(2, 9), (1, 1)]]
    return Worked(x, [[-0.25, 0.25], [0.25, -0.25]], (trials, [0, 0, 0, 0, 1, 1]))


def windowed_variance(x):
    return np.exp(np.abs(np.diff(x, prepend=x[:, :1])) * SFREQ / 5000).reshape(4, 3, 30).var(-1)


def contrast(x):
    left, _, right, _ = signal.welch(x, SFREQ, nperseg=200)[1][:, 2:51]
    return (right - left) / (right + left)


class Framing(epilepsy.FrameEncoder):
    """Takes microvolts, for which the steps of a finite difference are small."""

    def fit(self, x, y=None):
        return super().fit(1e-6 * x, y)

    def forward(self, x):
        return super().forward(1e-6 * x)


class Unscaled(Input):
    def in_volts(self, x):
        return x


def seeded(cls, *arguments, **options):
    with torch.random.fork_rng():
        torch.manual_seed(0)
        return cls(*arguments, **options).eval()


def layers(module):
    return {name: value.double().numpy() for name, value in module.state_dict().items()}


def silu(x):
    return x * special.expit(x)


WAVEFORM = partial(seeded, Framing, SFREQ, frame=0.4, filters=[3], front_end=False)
FRAMES = partial(seeded, Framing, SFREQ, frame=1.0, width=5, level=2, filters=[3, 2])
CONTEXT = partial(seeded, epilepsy.ContextPool, 5, 2, width=6)


def convolved(x):
    """Three steps of four samples are a filter of twelve, which moves by four."""
    w, frames = layers(WAVEFORM()), signal.detrend(np.stack([x[:, :40], x[:, 40:80]])) / 50
    views = frames / np.hypot(1, frames / 4), frames / (frames.std(-1, keepdims=True) + 1e-3)
    taps = w["waveform.layers.0.weight"].reshape(3, 2, 4, 3).swapaxes(2, 3).reshape(3, 2, 1, 1, 12)
    sums = [sum(map(partial(signal.correlate, mode="valid"), views, own)) for own in taps]
    found = (np.stack(sums, -1)[:, :, ::4] + w["waveform.layers.0.bias"]).clip(min=0)
    pooled = np.concatenate([found.mean(2), found.max(2)], -1)
    return silu(pooled @ w["mix.weight"].T + w["mix.bias"])


def no_eeg():
    """An offset with a drift, and a swing between an amplifier's limits."""
    time, training = np.arange(200), Unscaled((2, 200)).make(4).numpy()
    x = [1000.0 + time, 3000 * np.sign(np.sin(time / 5 + 1))]
    return Worked(x, np.zeros((2, 2, 5)), (training, [0, 1, 0, 1]))


def attended(x):
    w = layers(CONTEXT())

    def dense(name, x):
        return x @ w[f"{name}.weight"].T + w[f"{name}.bias"]

    own = silu(dense("over_time", np.hstack([x.mean(0), np.abs(x - x.mean(0)).mean(0)])))
    chosen = np.average(own, 0, special.softmax(dense("attention", own))[:, 0])
    return dense("decision.3", silu(dense("decision.1", np.r_[own.mean(0), chosen])))


IN_TIME = partial(seeded, epilepsy.FrameContext, 3, 2, parts=2, width=4)


def in_context(x):
    w = layers(IN_TIME())

    def dense(name, x):
        return x @ w[f"{name}.weight"].T + w[f"{name}.bias"]

    def mean(values, weights):
        total = partial(ndimage.convolve1d, weights=weights, axis=0, mode="constant")
        return total(values) / total(np.ones_like(values))

    near, far = (
        mean(x, np.ones(5)),
        np.convolve(np.isin(np.r_[-7:8], [-7, -3, 0, 3, 7]), np.ones(5)),
    )
    own = silu(
        dense("over_time", np.dstack([x, near, mean(abs(x - near), np.ones(3)), mean(x, far)]))
    )
    chosen = (own * special.softmax(dense("attention", own), 1)).sum(1)
    pooled = silu(dense("over_channels.1", np.c_[own.mean(1), chosen, [1 / x.shape[1]] * len(x)]))
    padded = np.pad(pooled, ((1, 1), (0, 0)), "edge")
    return dense("decision", np.c_[pooled, padded[:-2], padded[2:]]).reshape(-1, 2).T


LONG = Input((4, 400))
RHYTHM = partial(epilepsy.RhythmFeatures, SFREQ, low=10, high=40)


def symmetry_of_a_short_window(x):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "on .* s, symmetric noise")
        return epilepsy.brain_symmetry_index(x, SFREQ, CHANNELS)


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
    Case("epilepsy.RhythmFeatures", RHYTHM, None, degree=None, worked=planted_rhythm),
    Case(
        "epilepsy.RhythmFeatures",
        partial(RHYTHM, epoch=1.28, gap=0.1),
        None,
        Input((4, 280)),
        0,
        worked=rhythm_after_a_third_of_itself,
        variant="relative",
    ),
    Case(
        "epilepsy.WaveShape", partial(epilepsy.WaveShape, 2), None, degree=0, worked=spike_and_step
    ),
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
        lambda: symmetry_of_a_short_window,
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
    Case(
        "epilepsy.ThresholdDetector",
        epilepsy.ThresholdDetector,
        None,
        Input((4, 2)),
        0,
        True,
        worked=seizures_in_a_corner,
    ),
    Case("epilepsy.FrameEncoder", WAVEFORM, convolved, Unscaled(), None, variant="waveform"),
    Case("epilepsy.FrameEncoder", FRAMES, None, Unscaled((3, 200)), None, True, worked=no_eeg),
    Case("epilepsy.ContextPool", CONTEXT, attended, Input((3, 4, 5)), None),
    Case("epilepsy.FrameContext", IN_TIME, in_context, Input((12, 2, 3)), None),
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
