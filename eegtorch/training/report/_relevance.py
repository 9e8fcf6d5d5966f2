"""How much each time, frequency and channel matters to any model."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import torch
from torch import Tensor

from eegtorch.core.numerics.safe import divide
from eegtorch.data import Trials
from eegtorch.data.internal import as_trials
from eegtorch.models import Adaptation, Model
from eegtorch.models.internal import keys_of, rows_of
from eegtorch.training.engine._matching import aligned, matched

_N_SPANS, _MOST_BANDS, _BATCH = 20, 64, 32
_STEP = 0.25  # by which a part is weakened, where there is no gradient


class Relevance(NamedTuple):
    """How much each time, frequency and channel matters to a model; see :func:`relevance`.

    Each of ``time``, ``frequency`` and ``channel`` holds shares that add up to 1.

    Attributes:
        time: The share of each span of time, ``(span,)``.
        frequency: The share of each frequency band, ``(band,)``.
        channel: The share of each of the model's channels, ``(channel,)``.
        time_edges: The spans' edges in seconds from the cue, or from a sliding window's start,
            ``(span + 1,)``.
        frequency_edges: The bands' edges in hertz, ``(band + 1,)``.
    """

    time: Tensor
    frequency: Tensor
    channel: Tensor
    time_edges: Tensor
    frequency_edges: Tensor


def relevance(model: Model, trials: Any) -> Relevance:
    """Measure how much each span of time, frequency band and channel matters to a model.

    Each such part of the signal is given a gain. Its relevance is the derivative of the differences
    between the logits with respect to that gain, as a root mean square over trials and classes. A
    model without a gradient is probed with finite steps. The result shows what the model uses,
    which includes a channel that only serves to cancel noise.

    Args:
        model: Any fitted model. It runs on the device where it is.
        trials: ``data.Trials`` or MNE ``Epochs`` with the model's classes. A few dozen are enough.

    Returns:
        The shares of the spans, of the bands and of the channels, each of which add up to 1.
    """
    trials = matched(as_trials(trials), model)
    return relevance_of(model, aligned(trials, model.alignment, model.adaptation or Adaptation()))


def relevance_of(model: Model, trials: Trials) -> Relevance:
    """Of trials that are aligned already."""
    x, keys = trials.read(), keys_of(model.pipeline)
    like = next((t for t in model.state_dict().values() if t.is_floating_point()), x)
    parts = _Parts(x.shape[1], x.shape[2], model.sfreq, like.device)

    def evidence(rows: slice, batch: Tensor) -> Tensor:
        keyed = rows_of(trials.keyed(keys), rows, like.device)
        logits = model.eval().pipeline(batch, **keyed)
        if logits.shape[-1] <= 2:
            return logits if logits.shape[-1] == 1 else logits.diff()
        return logits - logits.mean(-1, keepdim=True)

    batches = [slice(first, first + _BATCH) for first in range(0, len(x), _BATCH)]
    slopes = torch.cat(
        [_slopes(partial(evidence, b), x[b].to(like.device), parts) for b in batches]
    )
    sizes = slopes.double().nan_to_num().square().mean(0).sqrt().cpu().split(parts.counts)
    time, frequency, channel = (divide(size, size.sum()) for size in sizes)
    edges = model.windowing.offset + parts.time_edges / model.sfreq
    return Relevance(time, frequency, channel, edges, parts.frequency_edges)


class _Parts:
    """Cuts a signal, less its mean, into spans, into bands and into channels."""

    def __init__(self, n_channels: int, n_samples: int, sfreq: float, device: torch.device) -> None:
        n_spans, nyquist = min(_N_SPANS, n_samples), sfreq / 2
        width = math.ceil(max(sfreq / n_samples, nyquist / _MOST_BANDS))
        n_bands = math.ceil(nyquist / width)
        self.counts = [n_spans, n_bands, n_channels]
        self.time_edges = (torch.arange(n_spans + 1) * n_samples / n_spans).ceil()
        self.frequency_edges = (torch.arange(n_bands + 1.0) * width).clamp(max=nyquist)
        spans = torch.arange(n_samples) * n_spans // n_samples
        bands = (torch.fft.rfftfreq(n_samples, 1 / sfreq) / width).long().clamp(max=n_bands - 1)
        self._spans, self._bands = spans.to(device), bands.to(device)

    def weighted(self, x: Tensor, gains: Tensor) -> Tensor:
        """The sum of the parts, each times its gain. ``gains`` is ``(trial, part)``."""
        time, frequency, channel = gains.split(self.counts, -1)
        x = x - x.mean(-1, keepdim=True)
        terms = torch.fft.rfft(x) * frequency[:, None, self._bands]
        return x * (time[:, None, self._spans] + channel[..., None]) + torch.fft.irfft(
            terms, x.shape[-1]
        )


def _slopes(evidence: Callable[[Tensor], Tensor], x: Tensor, parts: _Parts) -> Tensor:
    """``(trial * class, part)``."""
    gains = x.new_zeros(len(x), sum(parts.counts), requires_grad=True)
    with torch.enable_grad():
        found = evidence(x + parts.weighted(x, gains))
        sums = found.sum(0).unbind() if found.requires_grad else ()
        each = [
            torch.autograd.grad(s, gains, retain_graph=True, materialize_grads=True) for s in sums
        ]
    if any(slope.nan_to_num().any() for (slope,) in each):
        return torch.cat([slope for (slope,) in each])
    with torch.no_grad():
        steps = -_STEP * torch.eye(gains.shape[1]).to(x)
        moved = [evidence(x + parts.weighted(x, step.expand_as(gains))) for step in steps]
        return (found.unsqueeze(-1) - torch.stack(moved, -1)).flatten(0, 1) / _STEP
