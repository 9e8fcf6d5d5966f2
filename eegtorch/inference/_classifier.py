"""Classify the windows of one recording, a batch at a time."""

import contextlib
import itertools
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple, TypeVar

import torch
from torch import Tensor

from eegtorch._runtime.threads import ahead, threads
from eegtorch.core.numerics.compiling import Compiled
from eegtorch.core.numerics.hosting import exact_device
from eegtorch.core.numerics.precision import giving_answers
from eegtorch.core.numerics.transfers import if_out_of_memory, pinned, uploaded
from eegtorch.data import LazyRecording, Windows
from eegtorch.data.internal import ChannelMap, Derivation, placed_channels
from eegtorch.errors import InputError
from eegtorch.filters.internal import BlockResample
from eegtorch.inference._adapting import Adapter
from eegtorch.inference._doubts import doubts
from eegtorch.inference._framed import Framed, Frames, framed
from eegtorch.models import Model
from eegtorch.models.internal import (
    FEWEST_WINDOWS,
    bridged,
    check_amplitude,
    keyed_batch,
    keys_of,
    logits_on,
    takes_whole_sessions,
)

T = TypeVar("T")
_MOST_THREADS, _READERS = 16, 2  # each holds a batch


class Batch(NamedTuple):
    """Windows or their frames, in the model's montage; and which windows can have no answer."""

    x: Tensor
    of_window: Tensor | None
    unknown: Tensor


class WindowClassifier:
    """A model, set up for the channels of one recording.

    Attributes:
        model: The model.
        channels: Those to pick from the recording.
        framed: Its stages, if windows can share their frames.
        origin: The names of its ``subject`` and ``session``, if they are known.
    """

    def __init__(
        self, model: Model, recording: LazyRecording, adaptation: str | None = None
    ) -> None:
        self.model, self.channels = model, model.channels
        self._derivation: Derivation | ChannelMap | None = None
        if not model.classes:
            raise InputError(
                "the model is an encoder, and has no classes; get its features with eegtorch embed,"
                " or train a model from it with init"
            )
        if model.derives_montage:
            self._derivation = Derivation(model.channels, recording.channels, recording.left_out)
            self._derivation.warn_if_unknown(recording.name)
        elif model.missing_channels and model._takes_any_channels:
            self.channels = placed_channels(recording)
        elif model.missing_channels:
            known = recording.channels, recording._positions
            self._derivation = ChannelMap(model.channels, *known, model.missing_channels)
        if self._derivation is not None:
            self.channels = self._derivation.channels
        recording.pick(self.channels)
        tensors = itertools.chain(model.parameters(), model.buffers(), [torch.empty(0)])
        self._adapter = Adapter(model, adaptation)
        self._name, self._unit_is_known = recording.name, model.alignment is not None
        self._like = next(tensor for tensor in tensors if tensor.is_floating_point())
        self.framed, self._positions = framed(model), recording._positions
        self.origin: dict[str, str] = {}

    def source(self, recording: LazyRecording) -> LazyRecording:
        """Its needed channels, at the model's rate."""
        picked, sfreq = recording.pick(self.channels), self.model.sfreq
        usual = picked.resample(sfreq)
        return picked._resampled(BlockResample(picked.sfreq, sfreq)) if self.framed else usual

    def __call__(
        self,
        windows: Windows,
        batch_size: int,
        done: Callable[[int], object],
        onsets: list[float] | None = None,
    ) -> Tensor:
        """``(window, class)``. ``onsets`` are the true times of windows that were cut elsewhere."""
        onsets = onsets or (windows.starts.double() / self.model.sfreq).tolist()
        self._adapter.begin(windows, self._like)
        if takes_whole_sessions(self.model) and (batch_size := len(windows)) < FEWEST_WINDOWS:
            raise InputError(
                f"the model normalises each recording by its own windows, and needs "
                f"{FEWEST_WINDOWS}, not {len(windows)}; give a longer recording"
            )
        batches = [slice(first, first + batch_size) for first in range(0, len(windows), batch_size)]
        logits, unknown = [], []
        for part, mask in self.each(batches, partial(self.read, windows), onsets.__getitem__):
            logits.append(part)
            unknown.append(mask)
            done(len(mask))
        return self.answers(logits, unknown, onsets)

    def each(
        self, items: Sequence[T], read: Callable[[T], Batch], onsets: Callable[[T], Sequence[float]]
    ) -> Iterator[tuple[Tensor, Tensor]]:
        """Yield the logits and the ``unknown`` of each item's batch.

        On a CPU, batches go to a pool of threads, so reading overlaps computing. Each computes on
        one core, which also makes the rounding the same on any share of a machine. For a GPU the
        threads only read, and this one queues its work without waiting for the answers. A
        compiled model also runs in this thread, on all cores, as no other may call it while it is
        being compiled.
        """
        is_compiled = any(isinstance(part.forward, Compiled) for part in self.model.modules())
        in_pool = self._like.is_cpu and not (self._adapter.is_running or is_compiled)
        cores = threads(torch.get_num_threads() if is_compiled and self._like.is_cpu else 1)

        def work(item: T) -> tuple[Batch | Tensor, Tensor]:
            batch = read(item)
            return self.logits(batch, onsets(item)) if in_pool else batch, batch.unknown

        n_threads = min(max(2, torch.get_num_threads()), _MOST_THREADS) if in_pool else _READERS
        with cores, contextlib.closing(ahead(work, items, n_threads)) as parts:
            for item, (part, mask) in zip(items, parts, strict=True):
                yield part if isinstance(part, Tensor) else self.logits(part, onsets(item)), mask

    def answers(
        self, logits: list[Tensor], unknown: list[Tensor], onsets: Sequence[float]
    ) -> Tensor:
        """Join the batches' logits, and turn them into probabilities."""
        if not logits:
            return torch.empty(0, len(self.model.classes), dtype=torch.float64)
        found = torch.cat(logits).cpu().double()
        return self._adapter.answers(
            found.masked_fill(torch.cat(unknown)[:, None], torch.nan), onsets
        )

    def read(self, windows: Windows, batch: slice) -> Batch:
        """Read those windows, or their frames."""
        if self.framed is None:
            return self.prepared(windows.read(batch, allow_gaps=True), None)
        return self.prepared(*self.framed.read(windows, batch))

    def channel_weights(self, windows: Windows) -> dict[str, float]:
        """The model's attention, summed over windows by the last class's probability; if any."""
        if self.framed is None:
            return {}
        read = self.read(windows, slice(None))
        logits, weights = self._of_frames(self.framed, read, attention=True)
        if logits.ndim == 3 and weights is not None:
            logits, weights = logits.nanmean(2), weights.mean(1)
        p = logits.cpu().double().softmax(-1).masked_fill(read.unknown[:, None], torch.nan)
        derives = isinstance(self._derivation, Derivation) and self._derivation.derives
        names = self.model.channels if derives else self.channels
        if weights is None:
            return {}
        return dict(zip(names, (p[:, -1].nan_to_num() @ weights).tolist(), strict=True))

    def _of_frames(
        self, model: Framed, batch: Batch, *, attention: bool = False
    ) -> tuple[Tensor, Tensor | None]:
        assert batch.of_window is not None
        self.model.eval()
        with giving_answers(), if_out_of_memory("lower batch_size"):
            frames = Frames(uploaded(batch.x, self._like.device), batch.of_window)
            return model.run(frames, attention=attention)

    def prepared(self, x: Tensor, of_window: Tensor | None) -> Batch:
        """All on the host, so that looking for gaps does not wait for a GPU."""
        x = x.to(self._like.dtype)
        has_gap = ~x.sum((1, 2)).isfinite()
        if has_gap.any():
            x = x.masked_fill(has_gap[:, None, None], 0)
        if self._derivation is not None:
            x = self._derivation(x)
        is_flat = (x.amax(2) == x.amin(2)).all(1)
        if of_window is not None:
            has_gap, is_flat = has_gap[of_window].any(1), is_flat[of_window].all(1)
        return Batch(pinned(x, self._like.device), of_window, has_gap | is_flat)

    def check_input(self, x: Tensor, sfreq: float) -> None:
        """Warn if a sample of windows, recorded at ``sfreq``, does not suit the model."""
        self.check_unit(x)
        if self.model.detection is not None and len(x):
            derived = x if self._derivation is None else self._derivation(bridged(x))
            for doubt in doubts(self.model, derived, sfreq):
                warnings.warn(f"{self._name} {doubt}", stacklevel=4)

    def check_unit(self, x: Tensor, *, in_volts: bool = False) -> None:
        """Warn, once, if these windows are far from the amplitude that the model was fitted on."""
        if not self._unit_is_known and len(x):
            x = x if self._derivation is None else self._derivation(x)
            fitted = self.model.amplitude
            self._unit_is_known = check_amplitude(fitted, x, self._name, in_volts=in_volts)

    def probabilities(self, x: Tensor, onsets: Sequence[float]) -> Tensor:
        """Of a stream's next windows."""
        if len(x) == 0:
            return self.answers([], [], onsets)
        batch = (
            self.prepared(x, None) if self.framed is None else self.prepared(*self.framed.cut(x))
        )
        return self.answers([self.logits(batch, onsets)], [batch.unknown], onsets)

    def logits(self, batch: Batch, onsets: Sequence[float]) -> Tensor:
        """On the model's device."""
        if self.framed is not None:
            return self._of_frames(self.framed, batch)[0]
        x, device = batch.x, self._like.device
        if self.model.alignment is not None or self.model.windowing._extras():
            with if_out_of_memory("lower batch_size"):
                x = self.model.windowing._corrected(
                    uploaded(x, exact_device(device)), self.model.sfreq
                )
                x = self._adapter.aligned(x, ~batch.unknown, onsets)
        names = {key: [name] * len(x) for key, name in self.origin.items()}
        keys, model = keys_of(self.model.pipeline), self.model
        channels = self.channels if self._derivation is None else model.channels
        keyed = keyed_batch(keys, onsets, channels, self._positions, **names)
        if takes_whole_sessions(model):  # windows without an answer stay out of the statistics
            keyed = {**keyed, "session": batch.unknown.long()}
        return logits_on(
            model, x, device, len(x), **keyed, **{"adapted": True} if model._adapts else {}
        )
