from functools import partial

import numpy as np
import torch
from scipy import linalg, signal, stats
from scipy.spatial.distance import cdist
from statsmodels.regression import linear_model
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.tsa.arima.estimators.hannan_rissanen import hannan_rissanen

from eegtorch import spectral
from eegtorch import spectral as s
from tests.compare import sine
from tests.contract.case import SFREQ, Case, Input, Worked
from tests.contract.cases_synchrony import soft_bins

FREQS = [0.0, 12.0, 50.0]
TWO = Input((2, 90))
RINGING = Input((2, 60), structure=lambda: 300 * (sine(11, SFREQ, 60, 1) + sine(29, SFREQ, 60, 2)))


def rows(function):
    return lambda x: np.stack([function(row) for row in x])


def burg(x):
    return linear_model.burg(x, 5)


def yule_walker(x):
    return linear_model.yule_walker(x, 5, "mle", result_object=False)[0]


def predict(x, order, backward):
    lagged = np.lib.stride_tricks.sliding_window_view(x, order + 1)[:, ::-1]
    lagged = np.vstack([lagged, lagged[:, ::-1]]) if backward else lagged
    return linalg.lstsq(lagged[:, 1:], lagged[:, 0])[0]


def ar_spectrum(x):
    weights, variance = burg(x)
    return (
        2 * variance / SFREQ * np.abs(signal.freqz(1, np.r_[1, -weights], FREQS, fs=SFREQ)[1]) ** 2
    )


def arma(x):
    fit = hannan_rissanen(x, 2, 1, unbiased=False)[0]
    return np.r_[fit.ar_params, fit.ma_params]


def tracked(x, method):
    lagged = np.lib.stride_tricks.sliding_window_view(np.r_[0, 0, x], 3)[:, ::-1]
    weights, gram, found = np.zeros(2), np.zeros((3, 3)), []
    for row in lagged:
        if method == "lms":
            scale = row[1:] @ row[1:] + (lagged[:, 1:] ** 2).sum(1).mean()
            weights = weights + 2 / 20 * (row[0] - row[1:] @ weights) * row[1:] / scale
        else:
            gram = gram * np.exp(-1 / 20) + np.outer(row, row)
            weights = np.linalg.pinv(gram[1:, 1:] * (1 + 1e-6 * np.eye(2))) @ gram[1:, 0]
        found.append(weights)
    return np.transpose(found)


def prony(x):
    poles = np.roots(np.r_[1, -predict(x, 4, False)])
    poles = poles[np.argsort(np.angle(poles))]
    weights = linalg.lstsq(np.vander(poles, len(x), increasing=True).T, x)[0]
    return np.r_[
        np.angle(poles) * SFREQ / (2 * np.pi), -SFREQ * np.log(np.abs(poles)), np.abs(weights)
    ]


def hjorth(x):
    mobility = np.diff(x).std() / x.std()
    return np.array([x.var(), mobility, np.diff(x, 2).std() / np.diff(x).std() / mobility])


def negentropy(x, n_bins=32):
    counts = soft_bins((x - x.min()) / np.ptp(x), n_bins).sum(1)
    return stats.norm(scale=x.std()).entropy() - stats.entropy(counts) - np.log(np.ptp(x) / n_bins)


def divergence(x):
    counts = (soft_bins((part - x.min()) / np.ptp(x), 16).sum(1) + 0.5 for part in (x[30:], x[:30]))
    return stats.entropy(*counts)


def snr(x):
    return 10 * np.log10(np.mean(x[30:] ** 2) / np.mean(x[:30] ** 2))


def against_start(function, **options):
    def call(x):
        s.skewness(x)  # refuses an array before it is cut
        return function(x.narrow(-1, 30, 60), x.narrow(-1, 0, 30), **options)

    return lambda: call


def shape(x):
    """Moments, peak, median, edge, slope and entropy."""
    freqs, psd = signal.welch(x, SFREQ, nperseg=30)
    shares = psd / psd.sum()
    mean = np.average(freqs, weights=psd)
    variance, third, fourth = (np.average((freqs - mean) ** k, weights=psd) for k in (2, 3, 4))
    found = signal.find_peaks(psd)[0]
    near = found[psd[found].argmax()] + np.arange(-1, 2)
    a, b, _ = np.polyfit(freqs[near], np.log(psd[near]), 2)
    bounds = np.r_[freqs - freqs[1] / 2, freqs[-1] + freqs[1] / 2]
    edges = np.interp([0.5, 0.95], np.r_[0, shares.cumsum()], bounds).clip(0, 50)
    slope = np.polyfit(np.log(freqs[1:]), np.log(psd[1:]), 1)[0]
    entropy = stats.entropy(psd, base=len(psd))
    return np.r_[
        mean,
        variance**0.5,
        third / variance**1.5,
        fourth / variance**2,
        -b / (2 * a),
        edges,
        slope,
        entropy,
    ]


def of_spectrum(function, index, pick=lambda found: found):
    def call(x):
        return pick(function(s.welch(x, SFREQ, n_per_segment=30)))

    return Case(
        f"spectral.{function.__name__}", lambda: call, rows(lambda x: shape(x)[index]), degree=0
    )


def delay_distances(x):
    vectors = np.stack([x[:-2], x[1:-1], x[2:]], 1)
    return cdist(vectors, vectors)


def dimension(x):
    distances = np.sort(delay_distances(x)[np.triu_indices(88, 4)])
    counts = np.round(np.geomspace(0.005, 0.05, 8) * len(distances)).astype(int)
    return np.polyfit(np.log(distances[counts - 1]), np.log(counts), 1)[0]


def lyapunov(x):
    distances, own = delay_distances(x), np.arange(83)
    other = np.where(np.abs(own - own[:, None]) > 3, distances[:83, :83], np.inf).argmin(1)
    curve = [np.log(distances[own + k, other + k]).mean() for k in range(6)]
    return np.polyfit(np.arange(6) / SFREQ, curve, 1)[0]


def change(x):
    def lags(window):
        return np.correlate(window - window.mean(), window - window.mean(), "full")[27:32]

    halves = [(lags(x[k - 30 : k]), lags(x[k : k + 30])) for k in range(30, 61, 10)]
    return np.array([np.linalg.norm(a - b) / np.sqrt(a[2] * b[2]) for a, b in halves])


def ar(method, reference):
    return Case(
        "spectral.ar",
        lambda: lambda x: s.ar(x, 5, method=method).coefficients,
        rows(reference),
        TWO,
        0,
        variant=method,
    )


def stacked(found):
    return torch.stack(list(found), -1)


EMBEDDING = {"dimension": 3, "lag": 1}
WINDOWS = {"window": 0.3, "step": 0.1, "order": 2}
free = partial(Case, input=TWO, degree=0)

CASES = [
    ar("burg", lambda x: burg(x)[0]),
    ar("yule_walker", yule_walker),
    ar("covariance", lambda x: predict(x - x.mean(), 5, False)),
    ar("forward_backward", lambda x: predict(x - x.mean(), 5, True)),
    free("spectral.ARCoefficients", lambda: s.ARCoefficients(2, ma_order=1), rows(arma)),
    free("spectral.arma", lambda: lambda x: torch.cat(s.arma(x, 2, 1)[:2], -1), rows(arma)),
    Case(
        "spectral.ar_spectrum",
        lambda: lambda x: s.ar_spectrum(s.ar(x, 5), FREQS, SFREQ),
        rows(ar_spectrum),
        TWO,
        2,
    ),
    Case(
        "spectral.ARSpectrum",
        lambda: s.ARSpectrum(FREQS, SFREQ, order=5),
        rows(ar_spectrum),
        TWO,
        2,
    ),
    free(
        "spectral.TimeVaryingAR",
        lambda: s.TimeVaryingAR(2, SFREQ, memory=0.2),
        rows(partial(tracked, method="rls")),
    ),
    free(
        "spectral.time_varying_ar",
        lambda: lambda x: s.time_varying_ar(x, 2, SFREQ, memory=0.2, method="lms"),
        rows(partial(tracked, method="lms")),
    ),
    Case("spectral.Prony", lambda: s.Prony(4, SFREQ), rows(prony), RINGING, None),
    Case(
        "spectral.prony",
        lambda: lambda x: s.prony(x, 4, SFREQ).amplitudes,
        rows(lambda x: prony(x)[8:]),
        RINGING,
    ),
    free(
        "spectral.hjorth", lambda: lambda x: stacked(s.hjorth(x)[1:]), rows(lambda x: hjorth(x)[1:])
    ),
    free("spectral.skewness", lambda: s.skewness, rows(stats.skew)),
    free("spectral.kurtosis", lambda: s.kurtosis, rows(stats.kurtosis)),
    free("spectral.negentropy", lambda: partial(s.negentropy, softness=1.0), rows(negentropy)),
    Case(
        "spectral.Statistics",
        s.Statistics,
        rows(lambda x: np.r_[hjorth(x), stats.skew(x), stats.kurtosis(x), negentropy(x)]),
        TWO,
        None,
    ),
    free("spectral.kl_divergence", against_start(s.kl_divergence, softness=1.0), rows(divergence)),
    free("spectral.snr", against_start(s.snr), rows(snr)),
    free(
        "spectral.ChangeFromBaseline",
        lambda: s.ChangeFromBaseline(0.3, SFREQ),
        rows(lambda x: np.r_[snr(x), divergence(x)]),
    ),
    of_spectrum(s.spectral_moments, slice(4), stacked),
    of_spectrum(s.spectral_peaks, slice(4, 5), lambda found: found.freqs),
    of_spectrum(s.spectral_edge, 6),
    of_spectrum(s.spectral_slope, 7),
    of_spectrum(s.spectral_entropy, 8),
    free("spectral.SpectralShape", lambda: s.SpectralShape(SFREQ, n_per_segment=30), rows(shape)),
    free(
        "spectral.correlation_dimension",
        lambda: partial(s.correlation_dimension, **EMBEDDING),
        rows(dimension),
    ),
    free(
        "spectral.CorrelationDimension",
        lambda: s.CorrelationDimension(**EMBEDDING),
        rows(lambda x: dimension(x)[None]),
    ),
    free(
        "spectral.lyapunov_exponent",
        lambda: partial(s.lyapunov_exponent, sfreq=SFREQ, **EMBEDDING),
        rows(lyapunov),
    ),
    free(
        "spectral.LyapunovExponent",
        lambda: s.LyapunovExponent(SFREQ, **EMBEDDING),
        rows(lambda x: lyapunov(x)[None]),
    ),
    free("spectral.ChangeScore", lambda: s.ChangeScore(SFREQ, **WINDOWS), rows(change)),
    free(
        "spectral.change_scores",
        lambda: lambda x: s.change_scores(x, SFREQ, **WINDOWS).scores,
        rows(change),
    ),
]

RESULTS = (
    "ARModel ARMAModel DampedSines GARCHModel Hjorth SpectralMoments SpectralPeaks Atoms Changes"
)


def pyramid_of_a_sine():
    """At an eighth of the rate, the spline's values give a gain of (1/6) / (23/48) = 8/23."""
    wave, kept = np.cos(np.arange(16) * np.pi / 4), 8 / 23
    return Worked(wave[None], np.concatenate([kept * wave[::2], (1 - kept**2) ** 0.5 * wave])[None])


def there_and_back(x):
    return spectral.band_limited_idwt(spectral.band_limited_dwt(x, 3))


CASES += [
    Case(
        "spectral.band_limited_dwt",
        lambda: lambda x: torch.cat(spectral.band_limited_dwt(x, 1), -1),
        None,
        worked=pyramid_of_a_sine,
    ),
    Case("spectral.band_limited_idwt", lambda: there_and_back, lambda x: x),
    Case(
        "spectral.mcleod_li",
        lambda: lambda x: spectral.mcleod_li(x, 5).statistic,
        lambda x: np.array([acorr_ljungbox((r - r.mean()) ** 2, [5]).lb_stat.item() for r in x]),
        degree=0,
    ),
]

EXCEPTIONS = {
    "spectral.bds": "it counts; see test_nonlinearity.py",
    "spectral.power_garch": "needs long signals; see test_parametric.py",
    "spectral.PowerGARCHModel": "a result",
    **{f"spectral.{name}": "a result" for name in RESULTS.split()},
    **dict.fromkeys(["spectral.ar_order", "spectral.segment"], "discrete; see tests/spectral"),
    **dict.fromkeys(
        ["spectral.matching_pursuit", "spectral.MatchingPursuit"],
        "a search with no peer; see test_descriptors.py",
    ),
    **dict.fromkeys(
        ["spectral.garch", "spectral.GARCH"], "needs long signals; see test_parametric.py"
    ),
}
