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
    """xDAWN spatial filters, which bring an evoked response out of the background.

    For each class, the filters maximise the variance of the class's average relative to that of all
    trials. This is the method of Rivet and colleagues (2009), for trials that have already been
    cut. Each filter's output has variance 1 on the training set. The channels need not be linearly
    independent, as after an average reference.

    Args:
        n_filters: Number of filters for each class. At most as many as there are channels are kept.
        classes: Numbers of the classes that get filters. None means all of them.
        prototypes: Whether to put the filtered class averages before each trial's components, which
            doubles the number of rows. The covariance of those rows then holds the trial's
            waveform, and not just its power (Barachant and Congedo, 2014).
        learnable: Whether gradients may move the filters and the prototypes after ``fit``.

    Example:
        A simulated response in channel 0 is buried under noise that all channels share. The filter
        cancels that noise, so the response shows in single trials that it was not fitted on.

        >>> import torch
        >>> from eegtorch import evoked
        >>> random = torch.Generator().manual_seed(0)
        >>> x = 0.1 * torch.randn(200, 4, 50, generator=random)
        >>> x += 2 * torch.randn(200, 1, 50, generator=random)
        >>> y, response = torch.arange(200) % 2, torch.hann_window(50)
        >>> x[y == 1, 0] += response
        >>> xdawn = evoked.Xdawn(n_filters=1, classes=[1]).fit(x[:100], y[:100])
        >>> targets = x[100:][y[100:] == 1]
        >>> def correlation(trials):
        ...     pair = torch.stack([trials.flatten(), response.repeat(len(trials))])
        ...     return round(pair.corrcoef()[0, 1].item(), 2)
        >>> correlation(targets[:, 0]), correlation(xdawn(targets))
        (0.19, 0.95)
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
        """Return None, since the components have no channel names.

        Args:
            channels: Names of the input's channels, which are not used.
        """

    @torch.no_grad()
    @full_precision
    def fit(self, x: Tensor, y: Tensor | None = None) -> Self:
        """Find the filters, and the prototypes if they are wanted.

        Args:
            x: Training trials, ``(trial, channel, time)``.
            y: Class numbers from 0, ``(trial,)``.

        Returns:
            This stage.
        """
        check_signal(x, axes=TRIALS)
        y, n_classes = check_labels(x, y)
        chosen = list(range(n_classes) if self.classes is None else self.classes)
        if x.ndim != 3 or not chosen or not set(chosen) <= set(range(n_classes)):
            raise InputError(
                f"x has shape {tuple(x.shape)} and classes={self.classes}; give (trial, channel, "
                f"time), and classes from 0 to {n_classes - 1}"
            )
        return self._fit_each(x, y, n_classes)

    def _fit_each(self, x: Tensor, y: Tensor, n_classes: int) -> Self:
        """Axes between the trial and the channel each get their own filters."""
        chosen = list(range(n_classes) if self.classes is None else self.classes)
        means = class_means(x.double(), y, n_classes)[chosen]
        whiten = whitener(covariance(x.double().movedim(0, -2).flatten(-2)), x.dtype)[0]
        vectors = torch.linalg.eigh(whiten @ covariance(means) @ whiten).eigenvectors
        filters = vectors.flip(-1)[..., : self.n_filters].mT @ whiten
        filters = (
            filters * filters.take_along_dim(filters.abs().argmax(-1, keepdim=True), -1).sign()
        )
        self.filters.set(filters.movedim(0, -3).flatten(-3, -2).to(x))
        if self.prototypes is not None:
            self.prototypes.set((filters @ means).movedim(0, -3).flatten(-3, -2).to(x))
        return self

    @full_precision
    def forward(self, x: Tensor) -> Tensor:
        """Apply the filters.

        Args:
            x: Trials, ``(..., channel, time)``, as long as the training trials if ``prototypes`` is
                set.

        Returns:
            The components, class by class and after any prototypes, ``(..., component, time)``.
        """
        check_signal(x, axes=("channel", "time"))
        filters = self.filters(x)
        check_size(x, -2, filters.shape[-1], "channels")
        if self.prototypes is None:
            return filters @ x
        prototypes = self.prototypes(x)
        check_size(x, -1, prototypes.shape[-1], "samples")
        return torch.cat([prototypes.expand(*x.shape[:-2], -1, -1), filters @ x], -2)
