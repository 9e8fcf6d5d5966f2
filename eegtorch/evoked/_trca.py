"""Task-related component analysis, for responses that are locked to the stimulus."""

from typing import Self

import torch
from torch import Tensor

from eegtorch.core import Fitted, check_signal, full_precision
from eegtorch.core.checks import check_labels, check_positive, check_size, check_training_set
from eegtorch.core.numerics.classes import class_means
from eegtorch.core.numerics.linalg import whitener
from eegtorch.core.numerics.safe import centred, peak, unit
from eegtorch.core.stage import Summary
from eegtorch.errors import InputError
from eegtorch.spatial import covariance


class TRCA(Summary):
    """Score each class by ensemble task-related component analysis (Nakanishi and others, 2018).

    Each class gets the spatial filter whose output repeats best across its trials, scaled to unit
    variance over them. A trial and a class's mean then pass the filters of all classes, and the
    score is their correlation. So it needs a flicker **whose phase is the same in every trial**;
    otherwise use :class:`FilterBankCCA`.

    If it is fitted on a bank, each band has its own filters, and the score is the mean of the
    bands' correlations with the weights ``k^-1.25 + 0.25``.

    Args:
        gain: Multiplies the scores, so that they can serve as logits.
        learnable: Let gradients move the filters and the means after they are fitted.
    """

    def __init__(self, *, gain: float = 1.0, learnable: bool = False) -> None:
        super().__init__()
        self.gain = check_positive("gain", gain)
        self.filters = Fitted("TRCA", learnable=learnable)
        self.templates = Fitted("TRCA", learnable=learnable)

    @torch.no_grad()
    @full_precision
    def fit(self, x: Tensor, y: Tensor | None = None) -> Self:
        """Find the filters, and the classes' filtered means.

        Args:
            x: Trials, ``(trial, channel, time)`` or ``(trial, band, channel, time)``.
            y: Class numbers from 0, ``(trial,)``. They are required.

        Returns:
            This stage.
        """
        check_signal(x, axes=("trial", "channel", "time"))
        check_training_set(x)
        if x.ndim > 4:
            raise InputError(f"x has shape {tuple(x.shape)}; give at most one axis of bands")
        labels = check_labels(x, y)
        means = centred(class_means(x.double(), *labels))
        whiten = whitener(class_means(covariance(x.double()), *labels), x.dtype)[0]
        best = torch.linalg.eigh(whiten @ covariance(means) @ whiten).eigenvectors[..., -1:]
        filters = (best.mT @ whiten).squeeze(-2).movedim(0, -2)
        self.filters.set(filters.to(x))
        self.templates.set((filters @ means).flatten(-2).movedim(0, -2).to(x))
        return self

    @full_precision
    def forward(self, x: Tensor) -> Tensor:
        """Score the classes.

        Args:
            x: Trials, whose last axes are shaped like a training trial.

        Returns:
            Correlations times ``gain``, ``(..., class)``.
        """
        check_signal(x, axes=("channel", "time"))
        filters, templates = self.filters(x), self.templates(x)
        check_signal(x, axes=("band", "channel", "time")[-filters.ndim :])
        check_size(x, -2, filters.shape[-1], "channels")
        check_size(x, -1, templates.shape[-1] // filters.shape[-2], "samples")
        if filters.ndim > 2:
            check_size(x, -3, len(filters), "bands")
        found = (filters @ centred(x)).flatten(-2)
        scores = (unit(templates) @ unit(found / peak(found)).unsqueeze(-1)).squeeze(-1)
        if filters.ndim > 2:
            weights = torch.arange(1, len(filters) + 1, device=x.device).to(x) ** -1.25 + 0.25
            scores = weights @ scores / weights.sum()
        return self.gain * scores
