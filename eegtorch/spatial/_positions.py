"""Template positions of named electrodes."""

import functools
from collections.abc import Sequence

import torch
from torch import Tensor

from eegtorch.core._channels import channel_key, check_names


@functools.cache
def _template() -> dict[str, list[float]]:
    import mne

    montage = mne.channels.make_standard_montage("colin27_1005")
    in_head_frame = mne.channels.transform_to_head(montage).get_positions()["ch_pos"]
    return {channel_key(name): position.tolist() for name, position in in_head_frame.items()}


def electrode_positions(channels: Sequence[str]) -> Tensor:
    """Positions of 10-05 electrodes on MNE's Colin27 template head.

    Returns:
        Metres in MNE's head frame (x right, y front, z up), float64, ``(channel, 3)``. The row
        of a channel that is not a 10-05 electrode, such as a bipolar one, is NaN.
    """
    names = check_names("channels", channels)
    rows = [_template().get(channel_key(name), [torch.nan] * 3) for name in names]
    return torch.tensor(rows, dtype=torch.float64)
