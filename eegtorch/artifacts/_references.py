"""Remove what reference channels, such as the EOG, explain."""

from collections.abc import Sequence
from typing import Self

import torch
import torch.nn.functional as F
from torch import Tensor

from eegtorch.core import Fitted, Stage, check_signal, full_precision
from eegtorch.core.channels import check_names, match_channels
from eegtorch.core.checks import check_count, check_size, check_training_set
from eegtorch.core.numerics.chunking import spans
from eegtorch.core.numerics.safe import centred
from eegtorch.core.numerics.solving import solve_normal
from eegtorch.errors import InputError
from eegtorch.filters import lms
from eegtorch.filters.internal import check_references, check_step


def _shifted(references: Tensor, n_taps: int) -> Tensor:
    """``(..., reference x tap, time)``, with the taps centred on each sample."""
    padded = F.pad(centred(references), (n_taps // 2, (n_taps - 1) // 2))
    return padded.unfold(-1, references.shape[-1], 1).flatten(-3, -2)


def _moments(x: Tensor, design: Tensor) -> tuple[Tensor, Tensor]:
    design = design.double()
    return design @ design.mT, design @ centred(x).double().mT


@full_precision
def regress_out(x: Tensor, references: Tensor, *, n_taps: int = 1) -> Tensor:
    """Subtract from each channel its least-squares fit by the references, less their means.

    Whatever EEG the references pick up goes too. Low-pass them first to lose less of it.

    Args:
        x: ``(..., channel, time)``.
        references: ``(..., reference, time)``.
        n_taps: Above 1, each reference acts through a fitted FIR filter of this length, centred,
            for a coupling that depends on frequency.
    """
    check_references(x, references)
    design = _shifted(references.to(x), check_count("n_taps", n_taps))
    return x - solve_normal(*_moments(x, design)).mT.to(x.dtype) @ design


class _Referenced(Stage):
    def __init__(self, references: Sequence[str], channels: Sequence[str], n_taps: int) -> None:
        super().__init__()
        self.channels, self.n_taps = (
            check_names("channels", channels),
            check_count("n_taps", n_taps),
        )
        self._references = match_channels(references, channels)
        self._rest = [k for k in range(len(channels)) if k not in self._references]
        if not self._rest:
            raise InputError("every channel is among the references, so none is left to clean")

    def output_channels(self, channels: Sequence[str] | None) -> list[str]:
        """All but the references."""
        return [self.channels[k] for k in self._rest]

    def _part(self, x: Tensor) -> tuple[Tensor, Tensor]:
        check_signal(x, axes=("channel", "time"))
        check_size(x, -2, len(self.channels), "channels")
        rest, references = (
            x.index_select(-2, torch.tensor(rows, device=x.device))
            for rows in (self._rest, self._references)
        )
        return rest, references


class EOGRegression(_Referenced):
    """:func:`regress_out`, with weights from the training trials. The references are dropped.

    Args:
        references: Their names, among ``channels``.
        channels: Names of the input's channels.
        n_taps: As for :func:`regress_out`.
        learnable: Let tuning move the weights.
    """

    def __init__(
        self,
        references: Sequence[str],
        channels: Sequence[str],
        *,
        n_taps: int = 1,
        learnable: bool = False,
    ) -> None:
        super().__init__(references, channels, n_taps)
        self.weights, self.looks_ahead = Fitted("EOGRegression", learnable=learnable), n_taps > 2

    @full_precision
    def fit(self, x: Tensor, y: Tensor | None = None) -> Self:
        """One regression over all trials, ``(trial, channel, time)``."""
        check_signal(x, axes=("trial", "channel", "time"))
        check_training_set(x)
        rest, references = self._part(x.detach().flatten(0, -3))
        parts = [
            [m.sum(0) for m in _moments(rest[part], _shifted(references[part], self.n_taps))]
            for part in spans(len(rest), 8 * self.n_taps * rest[0].numel(), x.device)
        ]
        gram, cross = (torch.stack(sums).sum(0) for sums in zip(*parts, strict=True))
        self.weights.set(solve_normal(gram, cross).mT.to(x.dtype))
        return self

    @full_precision
    def forward(self, x: Tensor) -> Tensor:
        """``(..., channel, time)`` to the same without the references."""
        rest, references = self._part(x)
        return rest - self.weights(x) @ _shifted(references, self.n_taps)


class AdaptiveCanceller(_Referenced):
    """:func:`~eegtorch.filters.lms` against the named channels, anew in each window."""

    def __init__(
        self,
        references: Sequence[str],
        channels: Sequence[str],
        *,
        n_taps: int = 1,
        step: float = 0.01,
        normalized: bool = True,
    ) -> None:
        super().__init__(references, channels, n_taps)
        self.step, self.normalized = check_step(step), normalized

    def forward(self, x: Tensor) -> Tensor:
        """``(..., channel, time)`` to the same without the references."""
        return lms(*self._part(x), n_taps=self.n_taps, step=self.step, normalized=self.normalized)
