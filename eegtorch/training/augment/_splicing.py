"""Training batches for a detector that labels every frame, spliced from one patient's pieces."""

import random
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from eegtorch.core.checks import check_fraction, check_non_negative, check_positive
from eegtorch.data import Trials
from eegtorch.data.internal import numbered
from eegtorch.errors import InputError
from eegtorch.models.internal import IGNORED
from eegtorch.training.augment._imitating import imitation
from eegtorch.training.augment._planting import with_artifact, with_discharge
from eegtorch.training.augment._transforms import tilted

_SPEEDS = (25, 27, 30, 32, 32, 36, 40)  # over 32; their lengths suit the FFT
_SUBSETS = (8, 8, 4, 4, 2, 2, 1)  # channels
_SHORTEST, _USUAL = 8.0, 3e-5  # seconds of a piece; volts to which small background is raised
_KEPT = 2**30  # bytes of signal that stay in memory
_Read = Callable[[Tensor], Tensor]


@dataclass
class SpliceOptions:
    """The options under ``trainer.splices``. All but the first two are probabilities."""

    seconds: float = 30.0
    tilt: float = 1.8
    joins: float = 0.6
    subsets: float = 0.45
    discharges: float = 0.1
    background: float = 0.5
    amplify: float = 0.25
    imitations: float = 0.35
    artifacts: float = 0.25

    def __post_init__(self) -> None:
        checks = {"seconds": check_positive, "tilt": check_non_negative}
        for name, value in vars(self).items():
            checks.get(name, check_fraction)(f"trainer.splices.{name}", value)


class Splices:
    """Cuts a piece at each trial, sets it into that patient's background, and disturbs the whole.

    Pieces of background are joined in the same way as seizures, so a join says nothing of the
    label. Only the middles of these trials are read, so nothing comes from held-out time.
    """

    def __init__(self, trials: Trials, options: SpliceOptions) -> None:
        if trials.timelines is None or trials.windowing.frame is None:
            raise InputError("trainer.splices needs data=seizures with data.frame; pass null")
        self._options, self._sfreq, self._n_channels = options, trials.sfreq, len(trials.channels)
        self._framing = framing = trials.windowing._framing(trials.sfreq)
        self._y = trials.y[:, framing.middle].long().numpy()
        self._places: dict[int, tuple[np.ndarray, int, int]] = {}  # chain, place in it, its samples
        for rows in trials._recordings():
            steps = (np.diff(trials.onset[rows]) * trials.sfreq).round()
            for chain in np.split(rows, 1 + np.flatnonzero(steps != framing.hop)):
                n_frames = 1 + int(np.flatnonzero(self._y[chain] >= 0)[-1])
                for place, row in enumerate(chain.tolist()):
                    self._places[row] = chain, place, n_frames * framing.frame
        self._person, is_calm = numbered(trials.subject), (self._y < 1).all(1)
        self._calm = {
            k: np.flatnonzero(is_calm & (self._person == k)) for k in set(self._person.tolist())
        }
        corpora: dict[object, list[int]] = {}
        for person, rows in self._calm.items():
            if len(rows):
                corpus = None if trials.corpus is None else trials.corpus[rows[0]]
                corpora.setdefault(corpus, []).append(person)
        self._donors = list(corpora.values())
        self._middles: dict[int, Tensor] = {}

    def __call__(self, index: Tensor, read: _Read) -> tuple[Tensor, Tensor]:
        """Return ``x`` and ``y``. ``read`` gives the samples of trials by their indices."""
        self._read, self._random = read, random.Random(int(torch.randint(2**62, ())))
        frame, n_channels = self._framing.frame, self._n_channels
        if self._happens(self._options.subsets):
            n_channels = min(n_channels, self._random.choice(_SUBSETS))
        size = frame * max(1, round(self._options.seconds * self._sfreq / frame))
        cut = round(size * self._random.choice(_SPEEDS) / 32)
        rows = [self._row(row, n_channels, cut) for row in index.tolist()]
        x, y = torch.stack([row[0] for row in rows]), torch.stack([row[1] for row in rows])
        x = tilted(x, self._options.tilt, self._sfreq, size)
        y = y[:, torch.arange(size) * cut // size]
        return x * (y[:, None] >= 0), y[:, frame // 2 :: frame]

    def _happens(self, probability: float) -> bool:
        return self._random.random() < probability

    def _middle(self, row: int) -> Tensor:
        if (found := self._middles.get(row)) is None:
            margin, hop = self._framing.margin, self._framing.hop
            found = self._read(torch.tensor([row]))[0, :, margin : margin + hop].cpu().clone()
            if found.nbytes * len(self._middles) < _KEPT:
                self._middles[row] = found
        return found

    def _piece(self, row: int, channels: Tensor, most: int) -> tuple[Tensor, Tensor]:
        """Cut up to so many samples around a frame of that trial's highest class, with labels."""
        (chain, place, length), hop, frame = (
            self._places[row],
            self._framing.hop,
            self._framing.frame,
        )
        own = np.flatnonzero(self._y[row] == self._y[row].max())
        centre = place * hop + int(self._random.choice(own)) * frame
        start = max(0, min(centre - self._random.randrange(most), length - most))
        stop = min(length, start + most)
        rows = chain[start // hop : (stop - 1) // hop + 1]
        x = torch.cat([self._middle(k).index_select(0, channels) for k in rows.tolist()], 1)
        span = slice(start % hop, start % hop + stop - start)
        x, y = x[:, span], torch.from_numpy(self._y[rows].repeat(frame)[span])
        return x - x.mean(1, keepdim=True), y

    def _background(self, person: int, channels: Tensor, size: int) -> Tensor:
        """Join pieces of a person's background. Seizures that border on them are left out."""
        parts = []
        while size > 0:
            x, y = self._piece(int(self._random.choice(self._calm[person])), channels, size)
            parts.append(x[:, y == 0] if y.any() else x)
            size -= parts[-1].shape[1]
        return torch.cat(parts, 1)

    def _anyone(self) -> int:
        return self._random.choice(self._random.choice(self._donors))

    def _row(self, row: int, n_channels: int, size: int) -> tuple[Tensor, Tensor]:
        options, uniform = self._options, self._random.uniform
        is_seizure = bool(self._y[row].max() > 0)
        if is_planted := is_seizure and self._donors and self._happens(options.discharges):
            row = int(self._random.choice(self._calm[self._anyone()]))
        # Busy channels are preferred: they hold the seizure, or the likeliest false alarm.
        activity = self._middle(row).diff().abs().mean(1)
        channels = (
            torch.multinomial(activity / (activity.max() + 1e-30) + 1e-9, n_channels).sort().values
        )
        shortest = min(size, round(_SHORTEST * self._sfreq))
        most = size if self._happens(0.5) else self._random.randint(shortest, size)
        piece, labels = self._piece(row, channels, most)
        if is_planted:
            piece, labels = with_discharge(piece, self._sfreq), labels.where(labels < 0, 1)
        n, person = piece.shape[1], int(self._person[row])
        x, y = piece.new_zeros(n_channels, size), torch.full((size,), IGNORED)
        used = span = slice(first := self._random.randint(0, size - n), first + n)
        if n < size and len(self._calm[person]) and self._happens(options.joins):
            x, y, used = self._background(person, channels, size), torch.zeros_like(y), slice(size)
            time = torch.arange(n) / self._sfreq
            share = (time / uniform(0.05, 2)).clamp(max=1) * (
                time.flip(0) / uniform(0.05, 2)
            ).clamp(max=1)
            piece = x[:, span] * (1 - share.square()).sqrt() + piece * share
        x[:, span], y[span] = piece, labels
        return self._disturbed(x, used, channels, is_seizure) * (activity[channels, None] > 0), y

    def _disturbed(self, x: Tensor, used: slice, channels: Tensor, is_seizure: bool) -> Tensor:
        """Add others' background, imitations and artifacts. ``x`` is changed in place."""
        options, uniform, own = self._options, self._random.uniform, x[:, used]
        if self._donors and self._happens(options.background):
            other = self._background(self._anyone(), channels, own.shape[1])
            own += other * (uniform(0, 0.7) * own.norm() / other.norm().clamp(min=1e-12))
        if not is_seizure and self._happens(options.amplify):
            own *= (_USUAL / own.std().clamp(min=1e-7)).clamp(1, 6)
        # A seizure gets fewer and smaller ones, which would otherwise hide it.
        is_imitated = self._happens(options.imitations / (6 if is_seizure else 1))
        for _ in range(is_imitated * (1 + self._happens(0.3))):
            added = imitation(x, self._sfreq)[:, used] / (1 + is_seizure)
            if self._happens(0.5):  # its start or end is the likeliest false alarm
                time = torch.arange(own.shape[1]) / self._sfreq
                since = (time - uniform(0, float(time[-1]))) * self._random.choice([-1, 1])
                added = added * (since / uniform(0.1, 3)).clamp(0, 1)
            own += added
        if (len(x) > 2 or not is_seizure) and self._happens(options.artifacts):
            own.copy_(with_artifact(x, self._sfreq, not is_seizure)[:, used])
        return x
