"""Each row of the speed table: its input, its peers and its limit."""

import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from importlib.util import find_spec

import _alternatives
import _limits
import numpy as np
import scipy.fft
import scipy.signal
import torch
from _head_peers import RADII, by_mne, by_openmeeg, errors, sphere_problem
from _timing import Contest

from eegtorch import connectivity, core, decomposition, filters, forward, models, spatial, spectral
from eegtorch._runtime.threads import environment_set

TRIALS = (256, 64, 1000)


def noise(*shape: int) -> torch.Tensor:
    return torch.randn(shape, generator=torch.Generator().manual_seed(0))


def sections(low: float, high: float, sfreq: float) -> np.ndarray:
    return scipy.signal.butter(4, [low, high], "bandpass", fs=sfreq, output="sos")


def in_threads(function: Callable[[np.ndarray], object], x: np.ndarray, pieces: int = 32) -> list:
    """Give a single-threaded peer as many threads as torch has, and pieces that fit the cache."""
    with ThreadPoolExecutor(torch.get_num_threads()) as pool:
        return list(pool.map(function, np.array_split(x, min(len(x), pieces))))


def zero_phase(
    shape: tuple[int, ...], low: float, high: float, sfreq: float, device: torch.device
) -> Contest:
    x, sos = noise(*shape), sections(low, high, sfreq).astype(np.float32)
    peer = partial(scipy.signal.sosfiltfilt, sos)
    in_lanes = {
        "A Numba loop over 32 rows at once": partial(
            _alternatives.sosfiltfilt_in_lanes, sos, x.numpy()
        )
    }
    return Contest(
        partial(filters.Butterworth(low, high, sfreq), x.to(device)),
        {
            "SciPy sosfiltfilt": partial(peer, x.numpy()),
            "SciPy sosfiltfilt, in threads": partial(in_threads, peer, x.numpy()),
            **(in_lanes if len(shape) == 3 else {}),
        },
        1e-3,  # SciPy's float32 sections are the less accurate side
        limit=_limits.copies(x.to(device)),
    )


def causal_with_gradient(device: torch.device) -> Contest:
    from torchaudio.functional import lfilter

    x = noise(*TRIALS).to(device).requires_grad_()
    sos = torch.as_tensor(sections(8, 32, 250), dtype=torch.float32, device=device)

    def by_sections(y: torch.Tensor) -> torch.Tensor:
        for section in sos:
            y = lfilter(y, section[3:], section[:3], clamp=False)
        return y

    def both_ways(function: Callable[[torch.Tensor], torch.Tensor]) -> list[torch.Tensor]:
        y = function(x)
        return [y.detach(), *torch.autograd.grad(y, x, x.detach())]

    ours = filters.Butterworth(8, 32, 250, zero_phase=False)
    response = torch.from_numpy(scipy.signal.sosfilt(sections(8, 32, 250), np.eye(1, 400)[0]))
    by_fft = partial(_alternatives.convolved, taps=response, first=0)
    peers = {
        "torchaudio lfilter": partial(both_ways, by_sections),
        "torch's FFT, in pieces": partial(both_ways, by_fft),
    }
    if find_spec("philtorch"):
        from philtorch.lti import lfilter as phil

        def by_philtorch(y: torch.Tensor) -> torch.Tensor:
            y = y.flatten(0, 1)
            for section in sos:
                y = phil(section[:3], section[4:], y)
            return y.view_as(x)

        peers["philtorch lfilter"] = partial(both_ways, by_philtorch)
    return Contest(partial(both_ways, ours), peers, 1e-4, limit=_limits.copies(x, 2))


def fir(device: torch.device) -> Contest:
    x = noise(*TRIALS)
    taps = scipy.signal.firwin(413, [8, 32], pass_zero=False, fs=250).astype(np.float32)
    peer = partial(scipy.signal.fftconvolve, in2=taps[None, None], mode="same", axes=-1)

    def with_workers() -> np.ndarray:
        with scipy.fft.set_workers(torch.get_num_threads()):
            return peer(x.numpy())

    return Contest(
        partial(filters.FIR(8, 32, 250, n_taps=413), x.to(device)),
        {
            "SciPy fftconvolve": with_workers,
            "SciPy fftconvolve, in threads": partial(in_threads, peer, x.numpy()),
            "torch's FFT, in pieces": partial(
                _alternatives.convolved, x.to(device), torch.from_numpy(taps), 206
            ),
        },
        1e-5,
        limit=_limits.copies(x.to(device)),
    )


def plv(device: torch.device) -> Contest:
    with warnings.catch_warnings(action="ignore"):
        from braindecode.functional import plv_time

    # braindecode doubles the term at Nyquist, unlike SciPy, so the input is given none.
    spectrum = torch.fft.rfft(noise(*TRIALS))
    x = torch.fft.irfft(spectrum[..., :-1], TRIALS[-1]).to(device)
    return Contest(
        partial(connectivity.plv, x),
        {
            "braindecode plv_time": partial(plv_time, x),
            "Plain torch, in pieces": partial(_alternatives.plv, x),
        },
        2e-3,
        limit=_limits.arithmetic(x.numel() * (4 * 64 + 5 * np.log2(1000)), device),
    )


def morlet(device: torch.device) -> Contest:
    from mne.time_frequency import morlet as wavelets
    from mne.time_frequency import tfr_array_morlet

    x, freqs = noise(64, 32, 1000), np.linspace(8, 32, 25)
    peer = partial(tfr_array_morlet, sfreq=250, freqs=freqs, output="power", verbose="error")
    double, others = x.double().numpy(), _alternatives.by_fcwt(64 * 32, 1000)
    return Contest(
        partial(spectral.Morlet(freqs, 250, output="power"), x.to(device)),
        {
            "MNE tfr_array_morlet (float64)": partial(peer, double),
            "torch's FFT, in pieces": partial(
                _alternatives.morlet_power, x.to(device), wavelets(250, freqs, zero_mean=True)
            ),
            **others,
        },
        1e-5,
        unchecked=list(others),
        limit=_limits.writing((64, 32, len(freqs), 1000), device),
    )


def dwt(device: torch.device) -> Contest:
    import pywt

    def joined(result: list) -> object:
        pieces = result if isinstance(result[0], list) else [result]
        return [np.hstack([torch.as_tensor(part).cpu() for part in piece]) for piece in pieces]

    x, peer = noise(16_384, 1000), partial(pywt.wavedec, wavelet="db4", level=5)
    return Contest(
        partial(spectral.dwt, x.to(device), "db4", 5),
        {
            "PyWavelets wavedec": partial(peer, x.numpy()),
            "PyWavelets wavedec, in threads": partial(in_threads, peer, x.numpy()),
        },
        1e-5,
        joined,
        limit=_limits.copies(x.to(device)),
    )


def parafac(device: torch.device) -> Contest:
    """On two planted components with as much noise. What is compared is each trial's error."""
    from tensorly.decomposition import parafac as peer

    generator = torch.Generator().manual_seed(0)
    factors = [torch.rand(180, size, 2, generator=generator) ** 4 for size in (21, 11, 300)]
    x = torch.einsum("nir,njr,nkr->nijk", *factors)
    x = (x + x.std() * noise(*x.shape)).contiguous()

    def misfits(result: object) -> np.ndarray:
        if isinstance(result, decomposition.CPResult):
            model = result.reconstruct().cpu()
        elif torch.is_tensor(result[0]):
            model = torch.einsum("nri,nrj,nrk->nijk", *result).cpu()
        else:
            model = torch.from_numpy(np.stack([cp.to_tensor() for cp in result]))
        return ((x - model).flatten(1).norm(dim=1) / x.flatten(1).norm(dim=1)).numpy()

    def each() -> list:
        return [
            peer(one, 2, n_iter_max=50, tol=0, init="random", random_state=0) for one in x.numpy()
        ]

    return Contest(
        partial(decomposition.parafac, x.to(device), 2, max_iter=50, tol=0),
        {
            "TensorLy parafac (NumPy)": each,
            "Batched ALS in torch": partial(_alternatives.parafac, x.to(device), 2, 50),
        },
        1e-5,
        misfits,
        limit=_limits.arithmetic(50 * 2 * 4 * x.numel(), device),
        lower_is_better=True,
    )


def bem(device: torch.device) -> Contest:
    """From surfaces to gain. What is compared is the median RDM and magnitude error."""
    surfaces, sigma, electrodes, positions = problem = sphere_problem()
    exact = forward.sphere_gain(RADII, *problem[1:])
    moved = [forward.Surface(s.vertices.to(device), s.triangles) for s in surfaces]
    return Contest(
        partial(forward.bem_gain, moved, sigma, electrodes.to(device), positions.to(device)),
        {
            "OpenMEEG, adjoint": partial(by_openmeeg, *problem),
            "MNE, which is less accurate": partial(by_mne, *problem),
        },
        0.25,
        lambda gain: [error.median() for error in errors(gain.cpu(), exact)],
        limit=_limits.factorisation(3 * 642 + 2 * 1280, device),
        lower_is_better=True,
    )


def burg(device: torch.device) -> Contest:
    from statsmodels.regression.linear_model import burg as peer

    x = noise(64, 64, 1000)
    rows = x.flatten(0, 1).double().numpy()
    on_device = x.to(device)
    return Contest(
        lambda: spectral.ar(on_device, 16).coefficients,
        {
            "statsmodels burg": lambda: np.stack([peer(row, 16)[0] for row in rows]),
            "A Numba loop": partial(_alternatives.burg_in_numba(), x.flatten(0, 1).numpy(), 16),
        },
        1e-5,
    )


def coherence(device: torch.device) -> Contest:
    from mne_connectivity import spectral_connectivity_epochs

    x, below = noise(*TRIALS), np.tril_indices(TRIALS[1], -1)
    double, on_device = x.double().numpy(), x.to(device)
    options = {"sfreq": 250, "mode": "fourier", "fmin": 4, "fmax": 40, "verbose": "error"}
    return Contest(
        lambda: (
            connectivity.coherence(
                on_device, 250, over="trials", band=(4, 40), squared=False
            ).values
        ),
        {
            "mne-connectivity": lambda: spectral_connectivity_epochs(double, **options).get_data(
                "dense"
            ),
            "Plain torch, in pieces": partial(_alternatives.coherence, on_device, 16, 161),
        },
        1e-4,
        lambda values: torch.as_tensor(values).cpu()[below],
    )


def fastica(device: torch.device) -> Contest:
    """Both run 30 iterations, more than either needs. The sorted patterns are compared."""
    from sklearn.decomposition import FastICA

    x = torch.linalg.qr(noise(32, 32)).Q * torch.linspace(1, 8, 32) @ noise(32, 60_000) ** 3
    on_device, samples = x.to(device), x.T.contiguous().numpy()

    def peer() -> np.ndarray:
        with warnings.catch_warnings(action="ignore"):
            return (
                FastICA(whiten_solver="eigh", max_iter=30, tol=0, random_state=0)
                .fit(samples)
                .mixing_
            )

    return Contest(
        lambda: decomposition.fastica(on_device, max_iter=30, tol=0).mixing,
        {"scikit-learn FastICA": peer},
        1e-2,
        lambda mixing: torch.as_tensor(mixing).abs().sort().values,
    )


def portable_form(call: Callable[[], object]) -> dict[str, Callable[[], object]]:
    """The peer where no other library does the work."""
    return {"The portable form": environment_set({"EEGTORCH_KERNELS": "torch"})(call)}


def bank_and_covariance(device: torch.device) -> Contest:
    """The front of the default model. The gradients of the cut-offs are compared too."""
    x, upstream = noise(32, 64, 480).to(device), noise(32, 3, 64, 64).to(device).abs()
    bank = filters.Butterworth([8, 8, 13], [32, 13, 32], 160, learnable=True)
    stages = [bank, models.BandsFirst(), spatial.Covariance(shrinkage=0.001)]
    model = models.Pipeline(stages).to(device)

    def run() -> list[torch.Tensor]:
        y = model(x)
        return [y.detach(), torch.autograd.grad(y, bank.bands.offset, upstream)[0] / 1000]

    return Contest(run, portable_form(run), 1e-4, limit=_limits.covariances(96, 64, 480, device))


def logm(device: torch.device) -> Contest:
    signals, upstream = noise(270, 64, 200).to(device), noise(270, 64, 64).to(device)
    x = (signals @ signals.mT / 200).requires_grad_()

    def run() -> list[torch.Tensor]:
        y = core.logm(x)
        return [y.detach(), *torch.autograd.grad(y, x, upstream)]

    return Contest(run, portable_form(run), 1e-4, limit=_limits.square_products(x, 5))


def small_calls(device: torch.device) -> Contest:
    """Nearly all of the time is Python's. The limit is one of torch's own cheapest calls."""
    x, sos = noise(2, 64), sections(8, 32, 250)

    def repeated(call: Callable[[], object]) -> Callable[[], object]:
        def run() -> object:
            for _ in range(999):
                call()
            return call()

        return run

    return Contest(
        repeated(partial(filters.butterworth, x.to(device), 8, 32, 250)),
        {"SciPy sosfiltfilt": repeated(partial(scipy.signal.sosfiltfilt, sos, x.numpy()))},
        1e-5,
        limit=("as many of torch's rfft", repeated(partial(torch.fft.rfft, x.to(device)))),
    )
