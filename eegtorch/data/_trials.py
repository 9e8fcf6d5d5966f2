"""A labelled set of trials, with where each came from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

from eegtorch.errors import InputError
from eegtorch.models import Windowing

Index = NDArray[np.intp]


@dataclass(frozen=True, eq=False, kw_only=True)
class Trials:
    """What a data set's loader returns, and what the splits work on.

    Attributes:
        x: Volts, ``(trial, channel, time)``.
        y: Indices into ``classes``, ``(trial,)``.
        subject: Whose each trial is, ``(trial,)`` text.
        run: The name of each trial's recording, ``(trial,)`` text.
        onset: Start of each window within its recording, in seconds.
        event: Which of its recording's events each trial belongs to. Windows cut from one
            labelled span share a number.
        channels: Channel names.
        sfreq: Sampling rate in hertz.
        classes: Class names.
        windowing: How the trials were cut, which a model needs in order to cut new ones.
        simulated: Whether the data is simulated, which every output then says.
    """

    x: Tensor
    y: Tensor
    subject: NDArray[np.str_]
    run: NDArray[np.str_]
    onset: NDArray[np.float64]
    event: Index
    channels: Sequence[str]
    sfreq: float
    classes: Sequence[str]
    windowing: Windowing
    simulated: bool = False

    def __post_init__(self) -> None:
        """Check that the parts fit together."""
        if self.x.ndim != 3 or self.x.shape[1] != len(self.channels):
            raise InputError(
                f"x has shape {tuple(self.x.shape)}; give (trial, channel, time) with "
                f"{len(self.channels)} channels"
            )
        for name in ("y", "subject", "run", "onset", "event"):
            if len(getattr(self, name)) != len(self.x):
                raise InputError(
                    f"{name} has {len(getattr(self, name))} entries for {len(self.x)} trials; "
                    "give one for each"
                )

    def __len__(self) -> int:
        """The number of trials."""
        return len(self.x)

    def __getitem__(self, index: Index | NDArray[np.bool_]) -> "Trials":
        """Some of the trials, by their indices or a mask."""
        names = ("x", "y", "subject", "run", "onset", "event")
        return replace(self, **{name: getattr(self, name)[index] for name in names})

    @property
    def subjects(self) -> list[str]:
        """The distinct subjects, sorted."""
        return sorted(set(self.subject.tolist()))
