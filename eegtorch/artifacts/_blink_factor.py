"""Find the blink among the components of a space-time-frequency model."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from eegtorch.core import check_signal, full_precision
from eegtorch.core.channels import check_names, standard_name
from eegtorch.core.checks import check_choice, check_positive, check_size
from eegtorch.core.numerics.safe import divide, peak
from eegtorch.decomposition import CPResult
from eegtorch.decomposition.internal import AlsOptions, decompose
from eegtorch.errors import InputError
from eegtorch.spatial.internal import template_positions
from eegtorch.spectral import morlet

MODELS = ("three_way", "segmented")
_FREQS = (2.0, 2.6, 3.4, 4.4, 5.7, 7.4, 9.6, 12.5)
_CYCLES = 2.0  # short wavelets, which keep a blink transient
_RATE = 16.0  # least samples a second of the power
_SEGMENT = 0.8  # seconds
_RANK = 2
_OPTIONS = AlsOptions(max_iter=40, tol=1e-3, nonnegative=True)

_FRONTAL_REACH = 0.035  # metres behind the foremost electrode that still count as frontal
_FRONTAL = 4.0  # least mean power of the frontal channels, over that of the rest
_SLOW = 5.5  # highest spectral centroid in hertz
_TRANSIENT = 25.0  # least peak of the time course, over its lower quartile


class BlinkFactor(NamedTuple):
    """A decomposition of wavelet power, and which of its components is the blink.

    Attributes:
        result: With the modes channel, frequency and time, whichever model was fitted.
        component: The blink's component, ``(...)``; -1 where there is none.
        freqs: Of the second mode, in hertz.
        times: Of the third mode, in seconds.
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

    The choice is discrete, so nothing here has a gradient.

    Args:
        x: ``(..., channel, time)``, of at least one second; about ten suit the model.
        sfreq: Sampling rate in hertz.
        channels: Names, with some frontal and some other 10-05 electrodes among them.
        model: ``"three_way"`` is channel by frequency by time. ``"segmented"`` splits time into
            0.8 s segments by the time within one, which has far fewer parameters.
    """
    check_signal(x, axes=("channel", "time"))
    check_choice("model", model, MODELS)
    check_recording(x, sfreq, channels)
    decim = max(1, int(sfreq / _RATE))
    power = _power(x, sfreq, decim)
    if model == "three_way":
        result = decompose(power, _RANK, 3, _OPTIONS)
    else:
        result = _by_segments(power, round(_SEGMENT * sfreq / decim))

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


def frontal_and_rest(channels: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """The foremost channels, and the rest. A bipolar one counts by its front end."""
    ends = [
        standard_name(name).split("#")[0].split("-") for name in check_names("channels", channels)
    ]
    forward = np.array([np.nan_to_num(template_positions(end)[:, 1], nan=-9).max() for end in ends])
    front = forward > max(forward.max() - _FRONTAL_REACH, 0.05)
    rest = ~front & (forward > -9)
    if not front.any() or not rest.any():
        raise InputError(
            f"a blink is told by its frontal pattern, but {', '.join(channels)} do not include "
            "both frontal electrodes (Fp, AF or F) and others; pass such channels under 10-05 names"
        )
    return front, rest


def _power(x: Tensor, sfreq: float, decim: int) -> Tensor:
    """Mirrored at the ends, where an offset or a drift would otherwise look like a transient."""
    n = x.shape[-1]
    pad = decim * math.ceil(5 * _CYCLES / (math.tau * _FREQS[0]) * sfreq / decim)
    rows = (x - x.mean(-1, keepdim=True)).reshape(-1, n)
    padded = F.pad(rows, (pad, pad), mode="reflect").view(*x.shape[:-1], -1)
    power = morlet(
        padded / peak(padded, (-2, -1)),
        _FREQS,
        sfreq,
        n_cycles=_CYCLES,
        output="power",
        decim=decim,
    )
    return power[..., pad // decim : pad // decim + math.ceil(n / decim)]


def _by_segments(power: Tensor, length: int) -> CPResult:
    n = power.shape[-1]
    folded = F.pad(power, (0, -n % length)).unflatten(-1, (-1, length))
    fit = decompose(folded, _RANK, 4, _OPTIONS)
    space, spectrum, across, within = fit.factors
    time = (across.unsqueeze(-2) * within.unsqueeze(-3)).flatten(-3, -2)[..., :n, :]
    return CPResult(
        fit.weights, [space, spectrum, time], fit.relative_error, fit.n_iter, fit.converged
    )
