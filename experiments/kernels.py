"""Kernels and host waits of the default models, in one forward and backward pass.

python experiments/kernels.py
"""

import torch
from _kernels import EXPERIMENTS, count_default

CHANNELS = ["Fp1", "Fp2", "F3", "F4", "C3", "C4", "P3", "P4"]


def main() -> None:
    print(
        "| Default model of | 4 trials of 4 s | 16 trials | 4 trials of 16 s |\n|---|---|---|---|"
    )
    for name in EXPERIMENTS:
        cells = []
        for n_trials, seconds in ((4, 4), (16, 4), (4, 16)):
            x = 1e-5 * torch.randn(24, len(CHANNELS), 256 * seconds)
            cells.append("{} ({})".format(*count_default(name, x, CHANNELS, n_trials)))
        print(f"| `{name}` | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
