"""Simulated recordings with seizures, and corpora of them."""

import torch

from eegtorch import data, filters
from tests.compare import noise, sine
from tests.files import write_edf

ELECTRODES = ["Fp1", "F7", "T3", "T5", "O1", "F3", "C3", "Fp2", "F8", "T4", "T6", "O2"]


def simulated(seconds, seizures=(), seed=0, sfreq=128.0):
    """Slow noise, with a 5 Hz rhythm on the left temporal electrodes during each seizure."""
    n = round(seconds * sfreq)
    x = filters.butterworth(
        noise(len(ELECTRODES), n, seed=seed), None, 4, sfreq, order=1, zero_phase=False
    )
    for start, end in seizures:
        span = slice(round(start * sfreq), round(end * sfreq))
        x[1:4, span] += torch.tensor([[1.0], [2.0], [0.5]]) * sine(5, sfreq, n)[span]
    return data.Recording((4e-5 * x).float(), sfreq, ELECTRODES)


def write_szcore(root, subject, run, seconds, seizures, seed=0, **header):
    stem = root / f"sub-{subject}/eeg/sub-{subject}_run-{run}"
    rows = [f"{a}\t{b - a}\tsz_foc_a" for a, b in seizures] or [f"0\t{seconds}\tbckg"]
    rows = [f"{row}\t{seconds}" for row in rows]
    path = write_edf(
        stem.with_name(f"{stem.name}_eeg.edf"),
        simulated(seconds, seizures, 1000 * seed + 10 * subject + run),
        **header,
    )
    stem.with_name(f"{stem.name}_events.tsv").write_text(
        "\n".join(["onset\tduration\teventType\trecordingDuration", *rows])
    )
    return path
