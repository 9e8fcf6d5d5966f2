"""Find the blink among the components of a space-time-frequency model."""

import math
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from eegtorch.core import check_signal, full_precision
from eegtorch.core.channels import check_names, standard_name
from eegtorch.core.checks import check_choice, check_positive, check_size
from eegtorch.core.numerics.reflection import padded
from eegtorch.core.numerics.safe import divide, peak
from eegtorch.decomposition import CPResult, core_consistency
from eegtorch.decomposition.internal import AlsOptions, decompose
from eegtorch.errors import InputError
from eegtorch.spatial.internal import template_positions
from eegtorch.spectral import morlet

MODELS = ("three_way", "segmented", "consistent")
_FREQS = (2.0, 2.6, 3.4, 4.4, 5.7, 7.4, 9.6, 12.5)
_CYCLES = 2.0  # short wavelets, which keep a blink transient
_RATE = 16.0  # least samples a second of the power
_SEGMENT = 0.8  # seconds
_LONGEST_SEGMENT = 0.9
_RANK, _MOST_RANK, _CONSISTENT = 2, 4, 85.0
_OPTIONS = AlsOptions(max_iter=40, tol=1e-3, nonnegative=True)

_FRONTAL_REACH = 0.035  # metres behind the foremost electrode that still count as frontal
_EYES = np.array([[-0.03, 0.08, -0.03], [0.03, 0.08, -0.03]])  # metres
_FRONTAL = 4.0  # least mean power of the frontal channels, over that of the rest
_SLOW = 5.5  # highest spectral centroid in hertz
_TRANSIENT = 25.0  # least peak of the time course, over its lower quartile


class BlinkFactor(NamedTuple):
    """A PARAFAC decomposition of wavelet power, and which of its components is the blink.

    Attributes:
        result: The decomposition. Its modes are channel, frequency and time, whichever model was
            fitted.
        component: Index of the blink's component, ``(...)``; -1 where there is none.
        freqs: Frequencies of the second mode in hertz, ``(frequency,)``.
        times: Times of the third mode in seconds from the first sample, ``(time,)``.
    """

    result: CPResult
    component: Tensor
    freqs: Tensor
    times: Tensor


@torch.no_grad()
@full_precision
def find_blink_factor(
    x: Tensor, sfreq: float, channels: Sequence[str], *, model: str = "three_way"
) -> BlinkFactor:
    """Decompose a few seconds of EEG, and pick the component that is frontal, slow and transient.

    The Morlet power from 2 to 12.5 Hz is decomposed by non-negative PARAFAC, with one of three
    models:

    - ``"three_way"`` is channel by frequency by time, with two components.
    - ``"segmented"`` splits time into two modes, the 0.8 s segment and the time within it. It also
      has two components, but far fewer parameters.
    - ``"consistent"`` is the segmented model with the rank and segment length that
      :func:`choose_blink_model` picks. It is padded with empty components to four.

    The choice of a component is discrete, so nothing here has a gradient.

    Args:
        x: EEG, ``(..., channel, time)``, of at least one second. About ten seconds suit the model.
        sfreq: Sampling rate in hertz, at least 40.
        channels: Names of the channels, referential or bipolar. They must include both frontal (Fp,
            AF or F) and other 10-05 electrodes.
        model: ``"three_way"``, ``"segmented"`` or ``"consistent"``.

    Returns:
        The decomposition of each item, and the index of its blink component, ``(...)``.
    """
    check_signal(x, axes=("channel", "time"))
    check_choice("model", model, MODELS)
    check_recording(x, sfreq, channels)
    decim = max(1, int(sfreq / _RATE))
    power = _power(x, sfreq, decim)
    if model == "three_way":
        result = decompose(power, _RANK, 3, _OPTIONS)
    elif model == "segmented":
        result = _by_segments(power, round(_SEGMENT * sfreq / decim), _RANK)[0]
    else:
        result = _most_consistent(power, sfreq / decim)[0]

    space, spectrum, time = result.factors
    front, rest = (x.new_tensor(mask / mask.sum()) for mask in frontal_and_rest(channels))
    freqs = x.new_tensor(_FREQS)
    frontal = front @ space > _FRONTAL * (rest @ space)
    slow = divide(freqs @ spectrum, spectrum.sum(-2)) < _SLOW
    # Judged on the data itself: the fitted course is often exactly 0 for long stretches.
    course = torch.einsum("...cft,...cr,...fr->...tr", power, space, spectrum)
    transient = course.amax(-2) > _TRANSIENT * course.quantile(0.25, -2)
    strength, index = (result.weights * (frontal & slow & transient)).max(-1)
    times = torch.arange(time.shape[-2], dtype=x.dtype, device=x.device) * decim / sfreq
    return BlinkFactor(result, torch.where(strength > 0, index, -1), freqs, times)


class BlinkModel(NamedTuple):
    """The segmented PARAFAC model that :func:`choose_blink_model` picked for each item.

    Attributes:
        rank: Number of components, from 2 to 4, ``(...)``.
        segment: Length of a segment in seconds, ``(...)``.
        core_consistency: That model's core consistency in percent, ``(...)``. It is 100 if the
            components fit without interacting.
    """

    rank: Tensor
    segment: Tensor
    core_consistency: Tensor


@torch.no_grad()
@full_precision
def choose_blink_model(x: Tensor, sfreq: float) -> BlinkModel:
    """Choose the rank and segment length of the blink model by core consistency, after Nazarpour.

    The rank is the largest, from 2 to 4, whose three-way model has a core consistency of at least
    85 %, or 2 if none has. The segments then get the length that makes the segmented model most
    consistent. That length lies between 0.5 s, which is a cycle of the slowest wavelet, and 0.9 s,
    beyond which the time courses stop being smooth. If no length gives a consistency above 0, the
    rank is lowered, since such a model's components cannot be trusted.

    Args:
        x: EEG, ``(..., channel, time)``, of at least one second.
        sfreq: Sampling rate in hertz, at least 40.

    Returns:
        The rank, the segment length and the core consistency, each ``(...)``.
    """
    check_signal(x, axes=("channel", "time"))
    check_recording(x, sfreq, [str(k) for k in range(x.shape[-2])])
    decim = max(1, int(sfreq / _RATE))
    return _most_consistent(_power(x, sfreq, decim), sfreq / decim)[1]


def check_recording(x: Tensor, sfreq: float, channels: Sequence[str]) -> None:
    """Require what the wavelets and the choice of the factor need."""
    check_size(x, -2, len(check_names("channels", channels)), "channels")
    if check_positive("sfreq", sfreq) < 40:
        raise InputError(f"sfreq={sfreq:g} Hz is too low for a blink's shape; 40 Hz is needed")
    if x.shape[-1] < sfreq:
        raise InputError(
            f"x lasts {x.shape[-1] / sfreq:.2g} s, too short to tell a blink from the background; "
            "pass at least 1 s"
        )


def _electrodes(channels: Sequence[str]) -> list[list[str]]:
    """Each channel's electrode, or the two of a bipolar one."""
    return [standard_name(name).split("#")[0].split("-") for name in channels]


def frontal_and_rest(channels: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """The foremost channels, and the rest. A bipolar one counts by its front end."""
    ends = _electrodes(check_names("channels", channels))
    forward = np.array([np.nan_to_num(template_positions(end)[:, 1], nan=-9).max() for end in ends])
    front = forward > max(forward.max() - _FRONTAL_REACH, 0.05)
    rest = ~front & (forward > -9)
    if not front.any() or not rest.any():
        raise InputError(
            f"a blink is told by its frontal pattern, but {', '.join(channels)} do not include "
            "both frontal electrodes (Fp, AF or F) and others; pass such channels under 10-05 names"
        )
    return front, rest


def usual_bipolar_pattern(channels: Sequence[str]) -> np.ndarray:
    """A blink's potential falls off from the eyes. It is 0 unless the montage is bipolar."""
    ends = _electrodes(channels)
    pattern = np.zeros(len(ends))
    for k, pair in enumerate(ends):
        if len(pair) == 2:
            distances = np.linalg.norm(template_positions(pair)[:, None] - _EYES, axis=-1)
            pattern[k] = np.nan_to_num(-np.diff((distances**-2).sum(1))[0])
    return pattern


def _power(x: Tensor, sfreq: float, decim: int) -> Tensor:
    """Mirrored at the ends, where an offset or a drift would otherwise look like a transient."""
    n = x.shape[-1]
    pad = decim * math.ceil(5 * _CYCLES / (math.tau * _FREQS[0]) * sfreq / decim)
    mirrored = padded(x - x.mean(-1, keepdim=True), pad, pad, reflect=True)
    power = morlet(
        mirrored / peak(mirrored, (-2, -1)),
        _FREQS,
        sfreq,
        n_cycles=_CYCLES,
        output="power",
        decim=decim,
    )
    return power[..., pad // decim : pad // decim + math.ceil(n / decim)]


def _by_segments(power: Tensor, length: int, rank: int) -> tuple[CPResult, Tensor, CPResult]:
    """The fit in three modes; and the folded power, with its own fit."""
    n = power.shape[-1]
    folded = F.pad(power, (0, -n % length)).unflatten(-1, (-1, length))
    fit = decompose(folded, rank, 4, _OPTIONS)
    space, spectrum, across, within = fit.factors
    time = (across.unsqueeze(-2) * within.unsqueeze(-3)).flatten(-3, -2)[..., :n, :]
    whole = CPResult(
        fit.weights, [space, spectrum, time], fit.relative_error, fit.n_iter, fit.converged
    )
    return whole, folded, fit


def _most_consistent(power: Tensor, rate: float) -> tuple[CPResult, BlinkModel]:
    items = power.reshape(-1, *power.shape[-3:])
    ranks = torch.full((len(items),), _RANK, device=power.device)
    for rank in range(_RANK + 1, _MOST_RANK + 1):
        holds = core_consistency(items, decompose(items, rank, 3, _OPTIONS)) >= _CONSISTENT
        ranks = torch.where(holds, rank, ranks)
    parts = [items.new_zeros(len(items), *size, _MOST_RANK) for size in ((), *zip(items.shape[1:]))]
    parts += [items.new_zeros(len(items), dtype=kind) for kind in (None, torch.long, torch.bool)]
    seconds, best = items.new_zeros(len(items)), items.new_full((len(items),), -math.inf)
    for rank, length in product(range(_MOST_RANK, _RANK - 1, -1), _lengths(rate)):
        has_failed = (ranks > rank) & (best < 0)
        ranks, best = ranks.masked_fill(has_failed, rank), best.masked_fill(has_failed, -math.inf)
        (which,) = torch.where(ranks == rank)
        if len(which) == 0:
            continue
        whole, folded, fit = _by_segments(items[which], length, rank)
        consistency = core_consistency(folded, fit).nan_to_num()
        wins = consistency > best[which]
        found = [F.pad(part, (0, _MOST_RANK - rank)) for part in (whole.weights, *whole.factors)]
        found += [fit.relative_error, fit.n_iter, fit.converged, consistency]
        for part, value in zip([*parts, best], found, strict=True):
            part[which[wins]] = value[wins]
        seconds[which[wins]] = length / rate
    weights, *shaped = (
        part.reshape((*power.shape[:-3], *part.shape[1:]))
        for part in (*parts, ranks, seconds, best)
    )
    return CPResult(weights, shaped[:3], *shaped[3:6]), BlinkModel(*shaped[6:])


def _lengths(rate: float) -> range:
    return range(math.ceil(rate / _FREQS[0]), math.floor(_LONGEST_SEGMENT * rate) + 1)
