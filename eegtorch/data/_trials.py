"""A labelled set of trials, with where each came from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any, NamedTuple, overload

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.utils.data import Dataset

from eegtorch.core.arrays import as_signal
from eegtorch.core.deferred import Deferred, values_of
from eegtorch.errors import InputError
from eegtorch.models import Windowing
from eegtorch.models.internal import keyed_batch

Index = NDArray[np.intp]


class Timeline(NamedTuple):
    """A recording's length and its seizures' ``(start, end)``, in seconds."""

    duration: float
    seizures: list[tuple[float, float]]


@dataclass(frozen=True, eq=False, kw_only=True)
class Trials(Dataset[tuple[Tensor, Tensor]]):
    """Labelled windows of EEG, each with the subject and recording that it came from.

    The ``load_`` functions return trials, and the ``split_`` functions divide them. Indexing by a
    slice, an array of indices or a mask gives a smaller ``Trials``. Indexing by one integer gives
    that trial's ``(x, y)``, so trials are also a PyTorch ``Dataset``.

    Attributes:
        x: Volts, ``(trial, channel, time)``. For a corpus larger than memory it is a stand-in that
            has this ``shape`` but leaves the samples on disk; :meth:`read` and :meth:`load` work on
            both.
        y: Indices into ``classes``, ``(trial,)``; for regression, the quantity to predict. If
            ``windowing`` has a ``frame``, it is ``(trial, frame)`` with -100 for no label, or
            ``(trial, quantity, frame)`` with NaN for none.
        subject: The name of each trial's subject, ``(trial,)`` text.
        run: The name of each trial's recording, ``(trial,)`` text.
        onset: Start of each trial within its recording, in seconds, ``(trial,)``.
        event: The number of the event that each trial belongs to within its recording,
            ``(trial,)``. Windows cut from one labelled span share a number.
        channels: Channel names.
        sfreq: Sampling rate in hertz.
        classes: Class names.
        windowing: How the trials were cut, which a model needs in order to cut new ones.
        simulated: Whether the data is simulated, which every output then says.
        derives_montage: Whether ``channels`` are bipolar pairs that were derived from each
            recording's own channels. A model trained on these trials derives them in the same way.
        timelines: For seizure detection, each run's duration and the ``(start, end)`` of its
            seizures in seconds, by the run's name. Seizures are then the last class.
        left_out: The recordings' other channels, each with the reason why it was not taken.
        positions: The ``(x, y, z)`` of each channel whose place is known, by name, in metres in the
            head frame.
        corpus: The name of each trial's corpus, ``(trial,)`` text, if several corpora were read
            together.
        session: The day or visit of each trial, ``(trial,)`` text, if any is known. It is empty for
            a recording that names none.
        regression: Whether ``y`` is a quantity. ``classes`` then holds its name alone.
        strata: A number from 0 for each trial, ``(trial,)``. Folds, samples and balanced batches
            keep these groups in proportion. If None they are the classes; a quantity has none.
        missing_channels: What stands for a channel that a recording lacks: ``"interpolate"``,
            ``"zero"``, or None if every recording has all. A model keeps this setting.
        background: With frames, whether the first class is all time outside events.
        columns: The further columns of each cue's table of events, if it has any, as a structured
            array of text: ``trials.columns["flash"]`` is ``(trial,)``.

    Example:
        >>> import numpy as np
        >>> from eegtorch import data, models
        >>> trials = data.Trials(
        ...     x=np.zeros((4, 2, 100)),
        ...     y=[0, 1, 0, 1],
        ...     subject=["P1", "P1", "P2", "P2"],
        ...     run=["P1.edf", "P1.edf", "P2.edf", "P2.edf"],
        ...     onset=[0.0, 5.0, 0.0, 5.0],
        ...     event=[0, 1, 0, 1],
        ...     channels=["C3", "C4"],
        ...     sfreq=100.0,
        ...     classes=["left", "right"],
        ...     windowing=models.Windowing(1.0, cues=["left", "right"]),
        ... )
        >>> fold = data.split_by_subject(trials)[0]
        >>> trials[fold.train].subjects, trials[fold.test].subjects
        (['P2'], ['P1'])
    """

    x: Tensor | Deferred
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
    derives_montage: bool = False
    timelines: Mapping[str, Timeline] | None = None
    left_out: Mapping[str, str] = field(default_factory=dict)
    positions: Mapping[str, Sequence[float]] = field(default_factory=dict)
    corpus: NDArray[np.str_] | None = None
    session: NDArray[np.str_] | None = None
    regression: bool = False
    strata: Index | None = None
    missing_channels: str | None = None
    background: bool = False
    columns: NDArray[Any] | None = None

    def __post_init__(self) -> None:
        """Check that the parts fit together."""
        if isinstance(self.x, np.ndarray):  # in the precision in which files are read
            object.__setattr__(self, "x", as_signal("x", self.x).float())
        if not isinstance(self.y, Tensor):
            object.__setattr__(self, "y", torch.as_tensor(np.array(self.y)))
        if self.regression:
            object.__setattr__(self, "y", self.y.float())
            if len(self.classes) != (self.y.shape[1] if self.y.ndim == 3 else 1):
                raise InputError(f"classes={self.classes}; for regression give the target's name")
        for name in self._described_by:
            object.__setattr__(self, name, np.asarray(getattr(self, name)))
        if self.x.ndim != 3 or self.x.shape[1] != len(self.channels):
            raise InputError(
                f"x has shape {tuple(self.x.shape)}; give (trial, channel, time) with "
                f"{len(self.channels)} channels"
            )
        for name in ("y", *self._described_by):
            if len(getattr(self, name)) != len(self.x):
                raise InputError(
                    f"{name} has {len(getattr(self, name))} entries for {len(self.x)} trials; "
                    "give one for each"
                )
        if self.windowing.frame is not None:
            n_frames = self.windowing._framing(self.sfreq).n_frames
            if self.y.ndim != 2 + self.regression or self.y.shape[-1] != n_frames:
                raise InputError(
                    f"y has shape {tuple(self.y.shape)}; give (trial, "
                    f"{'quantity, ' * self.regression}frame) with {n_frames} frames"
                )

    @property
    def _described_by(self) -> list[str]:
        names = "corpus", "session", "strata", "columns"
        optional = [name for name in names if getattr(self, name) is not None]
        return ["subject", "run", "onset", "event", *optional]

    @property
    def _strata(self) -> Tensor:
        if self.strata is not None:
            return torch.from_numpy(self.strata).long()
        has_none = self.regression or self.y.ndim > 1
        return torch.zeros(len(self), dtype=torch.long) if has_none else self.y

    def _recordings(self) -> list[Index]:
        """The indices of each recording's trials, in order of time."""
        groups = numbered(self.subject, self.run, *[self.session] * (self.session is not None))
        order = np.lexsort((self.onset, groups))
        return np.split(order, np.flatnonzero(np.diff(groups[order])) + 1)

    def __len__(self) -> int:
        """The number of trials."""
        return len(self.x)

    @overload
    def __getitem__(self, index: int) -> tuple[Tensor, Tensor]: ...

    @overload
    def __getitem__(self, index: Index | NDArray[np.bool_] | slice) -> "Trials": ...

    def __getitem__(self, index: Any) -> "Trials | tuple[Tensor, Tensor]":
        """Some of the trials, by their indices or a mask; or one's ``(x, y)``, as a ``Dataset``."""
        if isinstance(index, Integral):
            return self.read(np.array([index]))[0], self.y[int(index)]
        rest = {name: getattr(self, name)[index] for name in ("y", *self._described_by)}
        return replace(self, x=self._select(index), **rest)

    def read(self, index: Index | Tensor | slice = slice(None)) -> Tensor:
        """The samples of all trials or of some, whether they are in memory or on disk.

        Args:
            index: Which trials, as indices or a slice; all by default.

        Returns:
            Volts, ``(trial, channel, time)``.
        """
        return values_of(self._select(index))

    def keyed(self, keys: Sequence[str], index: Index | slice = slice(None)) -> Mapping[str, Any]:
        """What a batch carries beside ``x`` and ``y``, for a model whose stages ask for it.

        Args:
            keys: The ``batch_keys`` of a pipeline or a stage.
            index: Which trials; all by default.

        Returns:
            Keyword arguments for its ``forward`` and its ``fit``. ``subject`` and ``session`` are
            integers that depend on the names alone, ``(trial,)``; a recording that names no session
            is its own. ``onset`` is in seconds, ``(trial,)``. ``channels`` is a list of names, and
            ``positions`` is ``(trial, channel, 3)`` in metres, with NaN where it is not known.
        """
        if not keys:
            return {}
        onsets, names = self.onset[index].tolist(), self._origins(index)
        return keyed_batch(keys, onsets, self.channels, self.positions, **names)

    def _origins(self, index: Index | slice = slice(None)) -> dict[str, list[str]]:
        subjects, runs = self.subject[index].tolist(), self.run[index]
        days = runs if self.session is None else self.session[index]
        sessions = [f"{a}/{day or run}" for a, day, run in zip(subjects, days, runs, strict=True)]
        return {"subject": subjects, "session": sessions}

    def _crops(self, index: Tensor) -> Tensor:
        """As :meth:`read`, but cut at random places if the loader was asked for that."""
        x = self._select(index)
        return x if isinstance(x, Tensor) else x.crops()

    def _select(self, index: Any) -> Any:
        if isinstance(self.x, Tensor) and isinstance(index, Tensor | np.ndarray):
            places = torch.arange(len(self), device=self.x.device)[index]
            if places.ndim == 1:  # this copies whole trials, where indexing goes sample by sample
                return self.x.index_select(0, places)
        return self.x[index]

    def load(self) -> "Trials":
        """Read all samples into memory.

        Returns:
            The same trials, with a tensor as ``x``.
        """
        return replace(self, x=self.read())

    @property
    def subjects(self) -> list[str]:
        """The distinct subjects, sorted."""
        return sorted(set(self.subject.tolist()))


def numbered(*columns: Any) -> Index:
    """For each row a number from 0, the same where all columns agree."""
    codes = np.stack([np.unique(column, return_inverse=True)[1] for column in columns])
    return np.unique(codes, axis=1, return_inverse=True)[1].reshape(-1)


def is_constant_within(y: Any, groups: Index) -> bool:
    """Whether each of the groups, numbered from 0, holds one value of ``y``."""
    return np.ndim(y) == 1 and bool(numbered(groups, y).max() == groups.max())


def labels_people(trials: Trials) -> bool:
    """Whether the label is the person's, as with patients against controls."""
    return len(trials.subjects) > 1 and is_constant_within(trials.y, numbered(trials.subject))
