"""Speed beside the fastest peers, on random input.

python experiments/speed.py [ROW ...] [--device cuda]
"""

import argparse
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.signal
import torch
from _timing import Contest, hardware, race

from eegtorch import connectivity, filters

TRIALS = (256, 64, 1000)


def noise(*shape: int) -> torch.Tensor:
    return torch.randn(shape, generator=torch.Generator().manual_seed(0))


def sections(low: float, high: float, sfreq: float) -> np.ndarray:
    return scipy.signal.butter(4, [low, high], "bandpass", fs=sfreq, output="sos")


def in_threads(function: Callable[[np.ndarray], object], x: np.ndarray) -> list:
    """Give a single-threaded peer as many threads as torch has, and pieces that fit the cache."""
    with ThreadPoolExecutor(torch.get_num_threads()) as pool:
        return list(pool.map(function, np.array_split(x, min(len(x), 32))))


def zero_phase(
    shape: tuple[int, ...], low: float, high: float, sfreq: float, device: torch.device
) -> Contest:
    x, sos = noise(*shape), sections(low, high, sfreq).astype(np.float32)
    peer = partial(scipy.signal.sosfiltfilt, sos)
    return Contest(
        partial(filters.Butterworth(low, high, sfreq), x.to(device)),
        {
            "SciPy sosfiltfilt": partial(peer, x.numpy()),
            "SciPy sosfiltfilt, in threads": partial(in_threads, peer, x.numpy()),
        },
        1e-3,  # SciPy's float32 sections are the less accurate side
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
    peers = {"torchaudio lfilter": partial(both_ways, by_sections)}
    return Contest(partial(both_ways, ours), peers, 1e-4)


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
        },
        1e-5,
    )


def plv(device: torch.device) -> Contest:
    with warnings.catch_warnings(action="ignore"):
        from braindecode.functional import plv_time

    # braindecode doubles the term at Nyquist, unlike SciPy, so the input is given none.
    spectrum = torch.fft.rfft(noise(*TRIALS))
    x = torch.fft.irfft(spectrum[..., :-1], TRIALS[-1]).to(device)
    return Contest(
        partial(connectivity.plv, x), {"braindecode plv_time": partial(plv_time, x)}, 2e-3
    )


class Row(NamedTuple):
    """A piece of work, and the ratios to the peer that the project asks for and aims at."""

    work: str
    build: Callable[[torch.device], Contest]
    reach: float
    aim: float


ROWS = {
    "butterworth": Row(
        "Zero-phase Butterworth, 8-32 Hz, 256 x 64 x 1000",
        partial(zero_phase, TRIALS, 8, 32, 250),
        2,
        5,
    ),
    "butterworth_hour": Row(
        "Zero-phase Butterworth, 0.5-40 Hz, 23 x 921,600",
        partial(zero_phase, (23, 921_600), 0.5, 40, 256),
        2,
        5,
    ),
    "causal": Row(
        "Causal Butterworth with backward pass, 256 x 64 x 1000", causal_with_gradient, 15, 40
    ),
    "fir": Row("FIR, 413 taps, 256 x 64 x 1000", fir, 2, 4),
    "plv": Row("Hilbert and all-pairs PLV, 256 x 64 x 1000", plv, 4, 10),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"any of {', '.join(ROWS)}")
    parser.add_argument("--device", type=torch.device, default="cpu")
    parser.add_argument("--repeats", type=int, default=7)
    args = parser.parse_args()
    if unknown := set(args.rows) - set(ROWS):
        parser.error(f"no row {', '.join(unknown)}; choose from {', '.join(ROWS)}")
    print(hardware(args.device), end="\n\n")
    print("| Work | eegtorch | Peer | Its time | Ratio | Reach | Aim | Difference |")
    print("|---|---|---|---|---|---|---|---|")
    for name in args.rows or ROWS:
        row = ROWS[name]
        ours, peers = race(row.build(args.device), args.repeats)
        for peer, (theirs, difference) in peers.items():
            print(
                f"| {row.work} | {ours * 1e3:.0f} ms | {peer} | {theirs * 1e3:.0f} ms "
                f"| {theirs / ours:.1f}x | {row.reach:g}x | {row.aim:g}x | {difference:.0e} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
