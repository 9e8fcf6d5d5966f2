"""What looks like a spike and is none: muscle, and blinks."""

from collections.abc import Sequence

import torch
import torch.nn.functional as F
from torch import Tensor

from eegtorch.core import check_signal
from eegtorch.core.channels import check_names, standard_name
from eegtorch.core.checks import check_size
from eegtorch.core.numerics.reflection import padded
from eegtorch.errors import InputError
from eegtorch.filters import gaussian

_AROUND, _FAST = 1 / 3, 0.02  # seconds: the surroundings, and the longest stroke of muscle
_SHARE, _MOST_STROKES = 0.25, 6  # of the wave's size; a polyspike has fewer
_BLINK = 0.1, 0.3  # seconds from a blink's top to the end of its body, and to its foot
_TALL = 6 * 1.4826  # median absolute deviations


def in_muscle(rows: Tensor, sfreq: float, row: Tensor, apex: Tensor, sizes: Tensor) -> Tensor:
    """Whether each wave has many fast strokes around it that are not small beside its own size."""
    reach = round(_AROUND * sfreq)
    time = torch.arange(-reach, reach + 1, device=rows.device)
    around = rows[row.unsqueeze(1), (apex.unsqueeze(1) + time).clamp(0, rows.shape[1] - 1)]
    steps = around.diff()
    turns = F.pad(steps[:, 1:] * steps[:, :-1] < 0, (1, 1))
    places = torch.arange(len(time), device=rows.device)
    last = F.pad((places * turns).cummax(1).values[:, :-1], (1, 0))
    is_large = (around - around.gather(1, last)).abs() > _SHARE * sizes.unsqueeze(1)
    return (turns & is_large & (places - last <= _FAST * sfreq)).sum(1) > _MOST_STROKES


def during_blinks(x: Tensor, sfreq: float, channels: Sequence[str]) -> Tensor:
    """True in every channel of ``(..., channel, time)`` while a frontal pole shows a blink."""
    check_signal(x, axes=("channel", "time"))
    check_size(x, -2, len(check_names("channels", channels)), "channels")
    poles = [k for k, name in enumerate(channels) if standard_name(name).lower().startswith("fp")]
    if not poles:
        raise InputError(
            f"a blink is told at a frontal pole, but {', '.join(channels)} include no Fp1, Fp2 or "
            "Fpz; add one, or leave out channels"
        )
    body, foot = (round(seconds * sfreq) for seconds in _BLINK)
    slow = gaussian(x[..., poles, :] - x[..., poles, :1], 8.0, sfreq).reshape(-1, 1, x.shape[-1])
    held = padded(slow, foot, foot, reflect=False)
    height = slow - (held[..., : -2 * foot] + held[..., 2 * foot :]) / 2
    is_tall = height > _TALL * height.abs().median(-1, keepdim=True).values
    # A sharp wave may be as tall, but does not stay up for as long.
    stays = -F.max_pool1d(-is_tall.to(x.dtype), body + 1 - body % 2, 1, body // 2)
    marks = F.max_pool1d(stays, 2 * foot + 1, 1, foot).view(*x.shape[:-2], len(poles), -1)
    return (marks.amax(-2, keepdim=True) > 0).expand(x.shape)
