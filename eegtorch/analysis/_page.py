"""The page of one recording."""

from pathlib import Path
from typing import Any

import torch

from eegtorch import connectivity, plots
from eegtorch.analysis._features import QUALITIES, Features
from eegtorch.analysis._summary import RunningSummary
from eegtorch.data import Windows
from eegtorch.data.internal import as_lazy
from eegtorch.plots.internal import picture, render_page

_SHOWN = 10.0  # seconds of the traces
_MOST_TRACES = 32
_FEWEST_SEGMENTS = 8


def render(windows: Windows, features: Features, summary: RunningSummary) -> str:
    """Traces, spectra, maps, trends, connectivity and channel quality."""
    recording = as_lazy(windows.recording)
    channels, sfreq = recording.channels, recording.sfreq
    first = max(0, (recording.n_samples - round(_SHOWN * sfreq)) // 2)
    shown = recording.pick(channels[:: -(-len(channels) // _MOST_TRACES)])
    x = shown.read(first, min(first + round(_SHOWN * sfreq), shown.n_samples), allow_gaps=True)
    caption = f"The middle of the recording, unfiltered: {len(x)} of {len(channels)} channels."
    sections = {
        "Traces": [picture(plots.traces(x, sfreq, shown.channels, start=first / sfreq), caption)]
    }
    psd, power = summary.means(over_time=False)
    usable = power.sum(-1) > 0
    named = [name for name, used in zip(channels, usable, strict=True) if used]
    if named:
        caption = "The mean over each channel's good windows, and in black their median."
        sections["Spectra"] = [picture(plots.spectra(summary.freqs, psd[usable]), caption)]
        sections["Over time"] = _over_time(windows, features, summary)
    if mapped := plots.can_map(named):
        levels = 10 * power[usable].T.clamp(min=1e-30).log10()
        levels -= levels.median(-1, keepdim=True).values
        figure = plots.scalp_maps(levels, named, list(features.bands), unit="dB", n_columns=5)
        caption = "Each band's power beside its median over channels, in the file's own reference."
        sections["Band power"] = [picture(figure, caption)]
    if len(named) > 1 and len(summary.segments) >= _FEWEST_SEGMENTS:
        sections["Connectivity"] = _connectivity(summary.segments, channels, features)
    shares = 100 * summary.qualities / len(windows)
    rows = [[name, *(f"{v:.1f}" for v in row)] for name, row in zip(channels, shares, strict=True)]
    return render_page(
        "analysis.html.jinja",
        name=Path(recording.name).name,
        recording=recording,
        windows=windows,
        bands=features.bands,
        sections=sections,
        mapped=mapped,
        header=["channel", *QUALITIES],
        rows=rows,
        good=float(shares[:, 0].mean()),
        doubtful=[name for name, row in zip(channels, shares, strict=True) if row[0] < 50],
    )


def _over_time(
    windows: Windows, features: Features, summary: RunningSummary
) -> list[dict[str, Any]]:
    psd, power = summary.means(over_time=True)
    middles = (windows.starts[[0, -1]] + windows.n_samples / 2) / features.sfreq
    times = torch.linspace(middles[0], middles[1], summary.n_columns)
    trends = plots.trends(times, 1e12 * power.T, list(features.bands), unit="power (µV²)")
    spectrogram = plots.time_frequency_map(summary.freqs, times, psd.T, decibels=True)
    return [
        picture(spectrogram, "The mean over good channels, in decibels below its peak."),
        picture(trends, "Band power, averaged over good channels."),
    ]


def _connectivity(x: torch.Tensor, channels: list[str], features: Features) -> list[dict[str, Any]]:
    name = "alpha" if "alpha" in features.bands else next(iter(features.bands))
    low, high = features.bands[name]
    band = low, min(max(high, low + features.sfreq / x.shape[-1]), features.sfreq / 2)
    pictures = []
    for measure, title, note in (
        (
            connectivity.coherence,
            "squared coherence",
            "Volume conduction and the reference raise it.",
        ),
        (connectivity.wpli, "weighted phase-lag index", "It counts only coupling with a lag."),
    ):
        matrix = measure(x, features.sfreq, over="trials", band=band).values.mean(-1)
        caption = f"The {name} band, over {len(x)} segments spread through the recording. {note}"
        pictures.append(picture(plots.connectivity_matrix(matrix, channels, unit=title), caption))
    return pictures
