"""Known truths in real EEG: splices, and simulated sources, spikes and artifacts."""

from itertools import product
from pathlib import Path

import torch
from torch import Tensor

from eegtorch import data, filters, forward

TEN_TWENTY = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2".split()  # noqa: SIM905
POSTERIOR = ["O1", "Oz", "O2", "PO7", "PO3", "POz", "PO4", "PO8"]


def at_rest(root: Path, run: int) -> data.Recording:
    """Run 1 has the eyes open, and run 2 closed."""
    return data.read_recording(root / f"eegmmidb/S001/S001R0{run}.edf")


def spliced(first: Tensor, second: Tensor) -> Tensor:
    """With no jump at the joint, which would give it away."""
    return torch.cat([first, second - second[..., :1] + first[..., -1:]], -1)


def eye_splices(root: Path, filtered: bool) -> Tensor:
    """``(8, channel, time)`` at 160 Hz: 30 s of open eyes and 30 s of closed, in either order."""
    runs = [at_rest(root, run).pick(POSTERIOR).signal[:, :9600] for run in (1, 2)]
    opened, closed = (x.split(4800, 1) for x in runs)
    x = torch.stack([spliced(*p) for p in (*product(opened, closed), *product(closed, opened))])
    return filters.butterworth(x, 1, 40, 160) if filtered else x


def _clips(subject: Path, seizures: bool, seconds: int) -> list[data.Recording]:
    files = sorted(subject.rglob("*_eeg.edf"))
    tables = (file.with_name(file.name.replace("_eeg.edf", "_events.tsv")) for file in files)
    pairs = zip(files, tables, strict=True)
    found = (data.read_recording(f) for f, t in pairs if ("\tsz" in t.read_text()) == seizures)
    return [clip for clip in found if clip.duration >= seconds]


def backgrounds(root: Path) -> list[data.Recording]:
    """Each child's first clip of at least 30 s without a seizure."""
    subjects = sorted((root / "chbmit_clips").glob("sub-*"))
    return [clip for subject in subjects for clip in _clips(subject, False, 30)[:1]]


def onset_splices(root: Path, subjects: str = "sub-*") -> Tensor:
    """``(seizure, channel, time)`` at 128 Hz: 20 s of a child's background, and 20 of a seizure."""
    found = []
    for subject in sorted((root / "chbmit_clips").glob(subjects)):
        pairs = zip(_clips(subject, False, 20), _clips(subject, True, 20), strict=False)
        found += [spliced(calm.signal[:, -2560:], fit.signal[:, :2560]) for calm, fit in pairs]
    return torch.stack(found)


def score_boundaries(segments: Tensor, sfreq: float) -> tuple[Tensor, float]:
    """Which rows have one within 2 s of their middle, and the others in two minutes of a row."""
    found, n = segments.diff() > 0, segments.shape[-1]
    is_near = (torch.arange(1, n) - n / 2).abs() <= 2 * sfreq
    return (found & is_near).any(-1), float((found & ~is_near).float().mean() * 120 * sfreq)


def template_gain(channels: list[str]) -> tuple[Tensor, Tensor]:
    """A grid of places within the template's brain, and their gain."""
    surfaces, _ = forward.template_head(2)
    layers = [
        forward.cortical_sources(surfaces[0], depth=d).positions for d in (0.012, 0.025, 0.04)
    ]
    places = torch.cat(layers)
    places = places[places[:, 2] > 0]
    electrodes = forward.template_electrodes(channels)
    return places, forward.bem_gain(surfaces, [0.3, 0.006, 0.3], electrodes, places)


def bilateral_pair(places: Tensor, gain: Tensor, seed: int) -> tuple[Tensor, Tensor]:
    """Two mirrored sources, and the unit pattern of their equal, mirrored moments."""
    generator, mirror = torch.Generator().manual_seed(seed), torch.tensor([-1.0, 1, 1]).to(places)
    (lateral,) = torch.where(places[:, 0] < -0.03)
    left = lateral[torch.randint(len(lateral), (), generator=generator)]
    right = (places - places[left] * mirror).norm(dim=1).argmin()
    moment = torch.randn(3, generator=generator).to(gain)
    pattern = gain[:, left] @ moment + gain[:, right] @ (moment * mirror)
    return torch.stack([left, right]).sort().values, pattern / pattern.norm()


def with_spikes(x: Tensor, sfreq: float, seed: int = 0) -> tuple[Tensor, Tensor]:
    """``(row, time)`` with one every 4 s from 6 s on, and their samples.

    Each is a triangle of 40 to 120 ms and 3 to 7 deviations of its row, and a slow wave half as
    big.
    """
    generator, time = torch.Generator().manual_seed(seed), torch.arange(x.shape[1]) / sfreq
    samples = (torch.arange(6, time[-1] - 1, 4) * sfreq).round().long()
    widths, sizes = torch.rand(2, len(x), len(samples), 1, generator=generator)
    lags = time - time[samples, None]
    spike = (1 - lags.abs() / (0.02 + 0.04 * widths)).clamp(min=0)
    waves = (3 + 4 * sizes) * (spike + 0.5 * (-0.5 * ((lags - 0.2) / 0.06) ** 2).exp())
    return x - x.std(1, keepdim=True) * waves.sum(1), samples


def pulse_artifact(clean: Tensor, jitter: float) -> tuple[Tensor, Tensor]:
    """For 160 Hz: two sources at each beat, ``jitter`` seconds off it; and the beats' times."""
    generator = torch.Generator().manual_seed(0)
    beats = (0.85 + 0.04 * torch.randn(68, generator=generator)).cumsum(0)
    late = beats + jitter * torch.randn(68, generator=generator)
    lags = torch.arange(clean.shape[-1]) / 160 - late[:, None]

    def bump(at: float, width: float) -> Tensor:
        return (-0.5 * ((lags - at) / width) ** 2).exp().sum(0)

    waves = torch.stack(
        [bump(0.21, 0.04) - bump(0.33, 0.04), bump(0.27, 0.03) - bump(0.45, 0.06) / 2]
    )
    patterns = torch.randn(len(clean), 2, generator=generator)
    return 8 * clean.std() * patterns @ (waves - waves.mean(-1, keepdim=True)), beats


def correlations(a: Tensor, b: Tensor) -> Tensor:
    a, b = (x - x.mean(-1, keepdim=True) for x in (a, b))
    return (a * b).sum(-1) / (a.norm(dim=-1) * b.norm(dim=-1))
