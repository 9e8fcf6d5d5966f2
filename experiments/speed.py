"""Speed beside the fastest peers, on random input.

python experiments/speed.py [ROW ...] [--device cuda]
"""

import argparse
from collections.abc import Callable
from functools import partial

import _contests
import torch
from _timing import Contest, duration, hardware, race

ROWS: dict[str, tuple[str, Callable[[torch.device], Contest]]] = {
    "butterworth": (
        "Zero-phase Butterworth, 8-32 Hz, 256 x 64 x 1000",
        partial(_contests.zero_phase, _contests.TRIALS, 8, 32, 250),
    ),
    "butterworth_hour": (
        "Zero-phase Butterworth, 0.5-40 Hz, 23 x 921,600",
        partial(_contests.zero_phase, (23, 921_600), 0.5, 40, 256),
    ),
    "causal": (
        "Causal Butterworth with backward pass, 256 x 64 x 1000",
        _contests.causal_with_gradient,
    ),
    "bank": (
        "Learnable three-band bank and covariance with backward pass, 32 x 64 x 480",
        _contests.bank_and_covariance,
    ),
    "logm": ("`logm` with backward pass, 270 x 64 x 64", _contests.logm),
    "fir": ("FIR, 413 taps, 256 x 64 x 1000", _contests.fir),
    "plv": ("Hilbert and all-pairs PLV, 256 x 64 x 1000", _contests.plv),
    "morlet": ("Morlet power, 25 frequencies, 64 x 32 x 1000", _contests.morlet),
    "dwt": ("DWT, db4, 5 levels, 16,384 x 1000", _contests.dwt),
    "parafac": ("PARAFAC, rank 2, 50 sweeps, 180 x 21 x 11 x 300", _contests.parafac),
    "bem": ("BEM, 3 x 642 vertices, 64 electrodes, 200 sources", _contests.bem),
    "burg": ("Burg, order 16, 64 x 64 x 1000", _contests.burg),
    "coherence": ("All-pairs coherence over trials, 256 x 64 x 1000", _contests.coherence),
    "fastica": ("FastICA, 30 iterations, 32 x 60,000", _contests.fastica),
    "small": ("1,000 Butterworth calls on 2 x 64", _contests.small_calls),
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
    print("| Work | eegtorch | Floor | Compared with | Its time | Ratio | Difference |")
    print("|---" * 7 + "|")
    failed = []
    for name in args.rows or ROWS:
        work, build = ROWS[name]
        try:
            ours, limit, peers = race(contest := build(args.device), args.repeats, args.device)
        except Exception as error:  # such as a missing library; the other rows go on
            print(f"| {work} | {type(error).__name__}: {error} |" + " |" * 5, flush=True)
            failed.append(name)
            continue
        floor = contest.limit[0] and f"{duration(limit)}, {contest.limit[0]}"
        own = f"{work} | {duration(ours)} | {floor}"
        for peer, (theirs, difference) in peers.items():
            shown = (
                f"{difference:.0e}" if contest.tolerance and peer not in contest.unchecked else ""
            )
            print(
                f"| {own} | {peer} | {duration(theirs)} | {theirs / ours:.3g}x | {shown} |",
                flush=True,
            )
            own = "| |"
    if failed:
        raise SystemExit(f"These rows failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
