"""xDAWN: spatial filters that bring an evoked response out of the background."""

from collections.abc import Sequence
from typing import Self

import torch
from torch import Tensor

from eegtorch.core import Fitted, Stage, check_signal, full_precision
from eegtorch.core.checks import check_count, check_labels, check_size
from eegtorch.core.numerics.classes import class_means
from eegtorch.core.numerics.linalg import whitener
from eegtorch.errors import InputError
from eegtorch.evoked._averages import TRIALS
from eegtorch.spatial import covariance


class Xdawn(Stage):
    """For each class, the filters that maximise its average's variance over that of all trials.

    This is Rivet and others' (2009) method for trials that are cut already. Each output has
    variance 1 on the training set. It works at the true rank.

    Args:
        n_filters: For each class; at most as many as there are channels are kept.
        classes: The numbers of those that get filters; all if None.
        prototypes: Put the filtered class averages before each trial's rows. Their covariance then
            holds its waveform, not just its power (Barachant and Congedo 2014).
        learnable: Let tuning move the filters and the prototypes.
    """

    def __init__(
        self,
        n_filters: int = 2,
        *,
        classes: Sequence[int] | None = None,
        prototypes: bool = False,
        learnable: bool = False,
    ) -> None:
        super().__init__()
        self.n_filters, self.classes = check_count("n_filters", n_filters), classes
        self.filters = Fitted("Xdawn", learnable=learnable)
        self.prototypes = Fitted("Xdawn", learnable=learnable) if prototypes else None

    def output_channels(self, channels: object) -> None:
        """Components have no names."""

    @torch.no_grad()
    @full_precision
    def fit(self, x: Tensor, y: Tensor | None = None) -> Self:
        """Fit on ``(trial, channel, time)``."""
        check_signal(x, axes=TRIALS)
        y, n_classes = check_labels(x, y)
        chosen = list(range(n_classes) if self.classes is None else self.classes)
        if x.ndim != 3 or not chosen or not set(chosen) <= set(range(n_classes)):
            raise InputError(
                f"x has shape {tuple(x.shape)} and classes={self.classes}; give (trial, channel, "
                f"time), and classes from 0 to {n_classes - 1}"
            )
        means = class_means(x.double(), y, n_classes)[chosen]
        whiten = whitener(covariance(x.double().transpose(0, 1).flatten(1)), x.dtype)[0]
        vectors = torch.linalg.eigh(whiten @ covariance(means) @ whiten).eigenvectors
        filters = vectors.flip(-1)[..., : self.n_filters].mT @ whiten
        filters = (
            filters * filters.take_along_dim(filters.abs().argmax(-1, keepdim=True), -1).sign()
        )
        self.filters.set(filters.flatten(0, 1).to(x))
        if self.prototypes is not None:
            self.prototypes.set((filters @ means).flatten(0, 1).to(x))
        return self

    @full_precision
    def forward(self, x: Tensor) -> Tensor:
        """``(..., channel, time)`` to ``(..., component, time)``."""
        check_signal(x, axes=("channel", "time"))
        filters = self.filters(x)
        check_size(x, -2, filters.shape[-1], "channels")
        if self.prototypes is None:
            return filters @ x
        prototypes = self.prototypes(x)
        check_size(x, -1, prototypes.shape[-1], "samples")
        return torch.cat([prototypes.expand(*x.shape[:-2], -1, -1), filters @ x], -2)
