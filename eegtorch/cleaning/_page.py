"""The page that shows a recording before and after cleaning."""

from pathlib import Path
from typing import Any

import torch
import torch.nn.functional as F

from eegtorch import plots
from eegtorch.cleaning._steps import Cleaned, at, channel_groups, recorded
from eegtorch.data import Recording
from eegtorch.plots.internal import picture, render_page
from eegtorch.spectral import welch

_SHOWN = 10.0  # seconds
_MOST_TRACES = 24


def render(original: Recording, cleaned: Cleaned, options: dict[str, Any]) -> str:
    """The stretch that changed most, the spectra, and what was done."""
    after, sfreq = cleaned.recording, original.sfreq
    before = (
        original if original.channels == after.channels else original.pick(after.channels)
    ).signal
    known = recorded(after.signal) & recorded(before)
    known = known if known.sum() > sfreq else recorded(after.signal)
    size = min(round(_SHOWN * sfreq), after.n_samples)
    # Steps over a tenth of a second show a blink, and not the offset that the filter took.
    tenth = max(1, round(sfreq / 10))
    change = (before[:, ::tenth] - after.signal[:, ::tenth]).nan_to_num().diff().abs()
    middle = int(F.pad(change.median(0).values, (0, 1)).argmax()) * tenth
    first = min(max(0, middle - size // 2), after.n_samples - size)
    step = -(-len(after.channels) // _MOST_TRACES)
    old, new = (x[::step, first : first + size] for x in (before, after.signal))
    old = old - (old - new).nanmedian(1, keepdim=True).values.nan_to_num()
    traces = plots.traces(new, sfreq, after.channels[::step], before=old, start=first / sfreq)
    pictures = [picture(traces, "Where cleaning changed most. Offsets are left out.")]
    segment = min(round(2 * sfreq), int(known.sum()))
    for title, x in (("Before", before), ("After", after.signal)):
        parts = (at(x[rows], known).nan_to_num() for rows in channel_groups(x))
        spectra = [welch(part, sfreq, n_per_segment=segment) for part in parts]
        freqs, psd = spectra[0][0], torch.cat([density for _, density in spectra])
        figure = plots.spectra(freqs, psd.clamp(min=torch.finfo(psd.dtype).eps * 1e-14))
        pictures.append(picture(figure, f"{title}: each channel's spectrum, and their median."))
    return render_page(
        "cleaning.html.jinja",
        name=Path(original.name).name,
        recording=after,
        cleaned=cleaned,
        options=options,
        left_out=original.left_out,
        pictures=pictures,
    )
