"""Make different people's EEG alike, without their labels."""

from dataclasses import dataclass

import torch
from torch import Tensor

from eegtorch.core import check_signal, full_precision
from eegtorch.core.checks import check_choice, check_training_set
from eegtorch.core.numerics.linalg import whitener
from eegtorch.filters import butterworth
from eegtorch.spatial import covariance, riemannian_mean

_LEVEL = 1e-5  # volts, so that aligned EEG keeps a usual size
_SHRINKAGE = 1e-3


@dataclass(frozen=True)
class Alignment:
    """Whiten a person's trials by their mean covariance in a band.

    Args:
        method: ``"euclidean"`` takes the arithmetic mean (He and Wu 2020), ``"riemann"`` the
            geometric one (Zanini and others 2018).
        low: The band's lower edge in hertz, or None.
        high: Its upper edge, or None.
    """

    method: str
    low: float | None = None
    high: float | None = None

    def __post_init__(self) -> None:
        """Check the method."""
        check_choice("align", self.method, ("euclidean", "riemann"))

    @torch.no_grad()
    @full_precision
    def matrix(self, x: Tensor, sfreq: float) -> Tensor:
        """From one person's ``(trial, channel, time)``, what multiplies each of their trials."""
        check_signal(x, axes=("trial", "channel", "time"))
        check_training_set(x)
        band = butterworth(x, self.low, self.high, sfreq) if self.low or self.high else x
        each = covariance(band.double(), shrinkage=_SHRINKAGE)
        mean = each.mean(0) if self.method == "euclidean" else riemannian_mean(each, tol=1e-4)
        return (_LEVEL * whitener(mean, torch.float64)[0]).to(x.dtype)
