"""Covariances from MNE, and back."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from eegtorch.core.channels import check_names, match_channels
from eegtorch.core.checks import check_count, check_square
from eegtorch.errors import InputError


def to_mne_covariance(x: Tensor, channels: Sequence[str], n_samples: int) -> Any:
    """An ``mne.Covariance``.

    Args:
        x: One matrix, ``(channel, channel)``, in volts squared.
        channels: Its rows' names, as the recording's ``Info`` has them.
        n_samples: From how many it was estimated.
    """
    import mne

    check_square(x)
    names = check_names("channels", channels)
    if x.shape != (len(names), len(names)):
        raise InputError(
            f"x has shape {tuple(x.shape)} for {len(names)} channels; give one matrix, such as the "
            "mean over trials, and a name for each row"
        )
    matrix = x.detach().cpu().double().numpy().copy()
    return mne.Covariance(matrix, names, [], [], check_count("n_samples", n_samples, 2) - 1)


def from_mne_covariance(covariance: Any, channels: Sequence[str] | None = None) -> Tensor:
    """An ``mne.Covariance``'s matrix in float64, for these ``channels`` in their order, or all."""
    if not hasattr(covariance, "nfree"):
        raise InputError(f"covariance is a {type(covariance).__name__}; give an mne.Covariance")
    matrix = torch.tensor(np.diag(covariance.data) if covariance["diag"] else covariance.data)
    rows = slice(None) if channels is None else match_channels(channels, covariance.ch_names)
    return matrix[rows][:, rows].double()
