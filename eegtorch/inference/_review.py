"""What the review page loads for one recording: its timeline, and the EEG around its events.

A page that is opened from disk may load scripts but not data, so each file is one call.
"""

import base64
import json
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from eegtorch._runtime.files import atomic
from eegtorch.core.events import Span, merged
from eegtorch.data import LazyRecording
from eegtorch.data.internal import Derivation
from eegtorch.filters import butterworth, notch
from eegtorch.inference._detections import Answers, Detection
from eegtorch.models import Model
from eegtorch.models.internal import bridged
from eegtorch.spatial.internal import named_pairs

_BLOCK = 300  # seconds of a recording whose EEG shares a file
_AROUND, _START, _END, _SETTLING = 30, 300, 30, 4  # seconds
_HIGHEST_RATE, _LOW, _HIGH, _MAINS = 200, 0.5, 70, (50, 60)
_MOST_CHANNELS, _MISSING = 32, -(2**15)


def write_review(
    folder: Path,
    model: Model,
    recording: LazyRecording,
    answers: Answers,
    events: Sequence[Detection],
    reference: Sequence[Span] | None,
    are_seizures: bool,
) -> None:
    """Write ``timeline.js``, and a file for each block of the recording that is near an event."""
    usual = [f"{a}-{b}" for a, b in named_pairs("longitudinal")]
    pairs = model.channels if model.derives_montage else usual
    derivation = Derivation(pairs, recording.channels, recording.left_out)
    rows = [k for k, pair in enumerate(pairs) if pair not in derivation.missing]
    is_bipolar = derivation.derives and (model.derives_montage or 2 * len(rows) >= len(pairs))
    source = recording.pick(
        derivation.channels if is_bipolar else recording.channels[:_MOST_CHANNELS]
    )
    source = source.resample(sfreq := min(_HIGHEST_RATE, math.ceil(recording.sfreq)))
    names = [pairs[k] for k in rows] if is_bipolar else source.channels

    blocks: dict[int, list[dict[str, Any]]] = {}
    for start, end in _stretches(events, source.duration):
        x = source.read(
            first := max(0, (start - _SETTLING) * sfreq),
            min(source.n_samples, (end + _SETTLING) * sfreq),
            allow_gaps=True,
        )
        shown = _filtered(derivation(bridged(x))[rows] if is_bipolar else bridged(x), sfreq)
        shown = shown.masked_fill(~x.isfinite().all(0), torch.nan)
        shown = shown[:, start * sfreq - first : end * sfreq - first]
        blocks.setdefault(start // _BLOCK, []).append({"start": start, **_packed(shown)})

    filters = f"{_LOW:g} to {min(_HIGH, sfreq / 2):g} Hz"
    filters += "".join(f", {hum} Hz notch" for hum in _MAINS if hum + 2 < sfreq / 2)
    about = {"channels": names, "sfreq": sfreq, "filters": filters, "reference": reference or []}
    about |= {"block": _BLOCK, "blocks": list(blocks), **_timeline(answers, are_seizures)}
    with atomic(folder) as scratch:
        scratch.mkdir()
        for name, content in [("timeline", about), *blocks.items()]:
            call = f"loaded({json.dumps([f'{folder.name}/{name}', content])})\n"
            (scratch / f"{name}.js").write_text(call, encoding="ascii")


def _stretches(events: Sequence[Detection], duration: float) -> Iterator[tuple[int, int]]:
    """Whole seconds around each event, or around a long one's start and end, cut at the blocks."""
    near = [
        (max(0, math.floor(a - _AROUND)), math.ceil(min(b + _AROUND, duration)))
        for start, end in (event.span for event in events)
        for a, b in ((start, min(end, start + _START)), (max(start, end - _END), end))
    ]
    for start, end in merged(near):
        for block in range(int(start) // _BLOCK * _BLOCK, int(end), _BLOCK):
            yield max(block, int(start)), min(block + _BLOCK, int(end))


def _filtered(x: Tensor, sfreq: float) -> Tensor:
    x = butterworth(x - x[:, :1], _LOW, None, sfreq, order=1)
    x = butterworth(x, None, _HIGH, sfreq, order=2) if sfreq > 2 * _HIGH else x
    for hum in _MAINS:
        x = notch(x, hum, sfreq) if hum + 2 < sfreq / 2 else x
    return x


def _packed(x: Tensor) -> dict[str, Any]:
    """Two bytes a sample, and the microvolts of one step in each channel."""
    steps = x.nan_to_num(0).abs().amax(1).clamp(min=1e-12) / -(_MISSING + 1)
    values = (x / steps[:, None]).round().nan_to_num(_MISSING).numpy().astype("<i2")
    return {"steps": (1e6 * steps).tolist(), "samples": base64.b64encode(values.tobytes()).decode()}


def _timeline(answers: Answers, are_seizures: bool) -> dict[str, Any]:
    """The highest probability in each second or step, as a byte. 255 stands for none."""
    p = answers.p[:, -1] if are_seizures else answers.p[:, 1:].max(1)
    step = float(np.median(np.diff(answers.onset))) if len(p) > 1 else answers.window
    group = max(1, round(1 / step))
    peaks = np.fmax.reduceat(p, np.arange(0, len(p), group))
    values = np.nan_to_num(254 * peaks, nan=255).round().astype(np.uint8)
    step = float(answers.onset[-1] - answers.onset[0]) / (len(p) - 1) if len(p) > 1 else step
    return {
        "first": float(answers.onset[0]) + (answers.window - step) / 2,
        "step": step * group,
        "p": base64.b64encode(values.tobytes()).decode(),
    }
