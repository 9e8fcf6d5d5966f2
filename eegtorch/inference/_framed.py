"""A model whose overlapping windows share the work on their frames."""

from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor, nn

from eegtorch.classifiers import Calibration
from eegtorch.core.numerics.transfers import in_halves, uploaded
from eegtorch.data import LazyRecording, Windows
from eegtorch.epilepsy import ContextPool, FrameContext, FrameEncoder
from eegtorch.models import Model, Pipeline
from eegtorch.models.internal import Framing


class Frames(NamedTuple):
    """Samples, ``(frame, channel, time)``, and the frames of each window, ``(window, frame)``."""

    x: Tensor
    of_window: Tensor


class Framed(NamedTuple):
    """A pipeline's leading ``FrameEncoder``, and the stages after it."""

    encoder: FrameEncoder
    rest: list[nn.Module]

    def read(self, windows: Windows, index: slice | Tensor) -> Frames:
        """Each frame of those windows, once."""
        size = self.encoder.frame_length
        starts = windows.starts[index, None] + size * torch.arange(windows.n_samples // size)
        distinct, of_window = starts.unique(return_inverse=True)
        frames = replace(windows, starts=distinct, n_samples=size)
        return Frames(frames.read(allow_gaps=True), of_window)

    def cut(self, x: Tensor) -> Frames:
        """Of windows, ``(window, channel, time)``, that may lie anywhere."""
        frames = self.encoder._frames(x)
        return Frames(frames.flatten(0, 1), torch.arange(frames.shape[:2].numel()).view(len(x), -1))

    @torch.no_grad()
    def run(self, frames: Frames, *, attention: bool = False) -> tuple[Tensor, Tensor | None]:
        """Logits on the device; and if asked for and known, channels' weights on the CPU."""
        encoded, weights = in_halves(self.encoder, frames.x).squeeze(1), None
        x = encoded[of_window := uploaded(frames.of_window, encoded.device)]
        for stage in self.rest:
            if attention and isinstance(stage, ContextPool | FrameContext):
                weights = stage.channel_weights(x).cpu().double()
            x = stage(x)
        # The encoder gives zeros for what is flat or railed, and such time was not examined.
        is_empty = (encoded.flatten(1).abs().amax(1) == 0)[of_window]
        if x.ndim == 3:
            is_empty = is_empty.repeat_interleave(x.shape[2] // is_empty.shape[1], 1)
        else:
            is_empty = is_empty.all(1)
        return x.masked_fill(is_empty[:, None], torch.nan), weights

    def read_in_time(self, source: LazyRecording, framing: Framing, windows: range) -> Frames:
        """Each frame of consecutive windows, once. Zeros stand for time beyond the ends."""
        size = self.encoder.frame_length
        starts = framing.hop * torch.arange(windows.start, windows.stop) - framing.margin
        wanted = starts[:, None] // size + torch.arange(framing.size // size)
        first, stop = (
            max(0, int(wanted[0, 0])),
            min(source.n_samples, size * (int(wanted[-1, -1]) + 1)),
        )
        x = source.read(first * size, stop, allow_gaps=True)
        count = -(-x.shape[1] // size)
        frames = x.new_zeros(count + 1, len(x), size)
        whole = x.shape[1] // size
        frames[:whole] = x[:, : whole * size].unflatten(1, (whole, size)).transpose(0, 1)
        if whole < count:
            frames[whole] = x[:, torch.arange(whole * size, count * size).clamp(max=x.shape[1] - 1)]
        places = wanted - first
        return Frames(frames, places.where((places >= 0) & (places < count), count))


def framed(model: Model) -> Framed | None:
    """None if something acts on a whole window before it is cut into frames."""
    windowing, pipeline = model.windowing, model.pipeline
    is_corrected = windowing._extras().keys() - {"shortest", "frame"} or model.alignment is not None
    if is_corrected or type(pipeline) is not Pipeline or type(pipeline[0]) is not FrameEncoder:
        return None
    first, *rest = pipeline.stages.values()
    assert isinstance(first, FrameEncoder)
    if windowing.frame is not None:  # its answers must not depend on where the windows lie
        framing, size = windowing._framing(model.sfreq), first.frame_length
        is_local = [type(stage) for stage in rest] in ([FrameContext], [FrameContext, Calibration])
        is_whole = not (framing.margin % size or framing.hop % size)
        if not (is_local and is_whole and framing.margin >= FrameContext._reach * size):
            return None
    return Framed(first, rest)
