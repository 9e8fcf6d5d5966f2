"""From the frames of any channels to a decision for every second."""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from eegtorch.core import check_signal, full_precision, map_chunks
from eegtorch.core.checks import check_count, check_fraction, check_size
from eegtorch.core.numerics.plans import kept_on_a_gpu
from eegtorch.core.stage import Summary
from eegtorch.epilepsy._context import attention_weights, where_present
from eegtorch.epilepsy._layers import Dense

# Weights of the frames around one.
_NEXT, _NEAR = (1, 1, 1), (1, 1, 1, 1, 1)
_FAR = (1, 1, 1, 1, 2, 1, 1, 2, 2, 1, 2, 2, 1, 1, 2, 1, 1, 1, 1)


class FrameContext(Summary):
    """Label every part of every encoded frame, whatever the number of frames and channels.

    This stage follows :class:`FrameEncoder` in a model that labels time. Each channel of a frame is
    described by its own features, by their mean and spread over five frames, and by their mean over
    nineteen. The channels are then pooled by their mean and by attention, and the decision also
    sees the pooled frames before and after. So an answer depends on ten frames to each side, and a
    long recording gives the same answers in one pass as in windows.

    Frames whose features are all 0 count in no mean, so a short recording needs no padding. Where
    no channel is left, the last class is ruled out.

    Args:
        n_features: Number of features in a frame, which is the encoder's ``width``.
        n_classes: Number of classes, at least 2.
        parts: Number of answers for each frame, such as 3 for every second of 3 s.
        width: Number of units in each hidden layer.
        dropout: Probability that a pooled feature is dropped during training.
    """

    _reach = len(_FAR) // 2 + 1

    def __init__(
        self,
        n_features: int,
        n_classes: int,
        *,
        parts: int = 3,
        width: int = 48,
        dropout: float = 0.2,
    ) -> None:
        super().__init__()
        self.n_features = check_count("n_features", n_features)
        self._n_classes = check_count("n_classes", n_classes, 2)
        self.over_time = Dense(4 * n_features, check_count("width", width))
        self.attention = Dense(width, 1)
        self.over_channels = nn.Sequential(
            nn.Dropout(check_fraction("dropout", dropout)), Dense(2 * width + 1, width), nn.SiLU()
        )
        self.decision = Dense(3 * width, check_count("parts", parts) * n_classes)

    def output_channels(self, channels: object) -> None:
        """Return None, since the channels are pooled away.

        Args:
            channels: Names of the input's channels, which are not used.
        """

    @full_precision
    def forward(self, x: Tensor) -> Tensor:
        """Label each part of each frame.

        Args:
            x: Encoded frames, ``(..., frame, channel, feature)``.

        Returns:
            Logits, ``(..., class, frame * part)``.
        """
        check_signal(x, axes=("frame", "channel", "feature"))
        return self._label(x) if self.training else map_chunks(self._label, x, item_ndim=3)

    def _label(self, x: Tensor) -> Tensor:
        channels, live = self._over_time(x)
        count = live.sum(-2)
        average = channels.sum(-2) / count.clamp(min=1)
        attended = (channels * attention_weights(self.attention(channels), live)).sum(-2)
        pooled = self.over_channels(torch.cat([average, attended, 1 / count.clamp(min=1)], -1))
        sides = [
            torch.where(_shifted(count, k, -2) > 0, _shifted(pooled, k, -2), pooled)
            for k in (-1, 1)
        ]
        logits = self.decision(torch.cat([pooled, *sides], -1)).unflatten(-1, (-1, self._n_classes))
        return where_present(logits, count[..., None]).flatten(-3, -2).mT

    @full_precision
    def channel_weights(self, x: Tensor) -> Tensor:
        """The attention that each channel gets in each frame.

        Args:
            x: Encoded frames, ``(..., frame, channel, feature)``.

        Returns:
            Weights that sum to 1 over the channels, ``(..., frame, channel)``.
        """
        channels, live = self._over_time(x)
        return attention_weights(self.attention(channels), live).squeeze(-1)

    def _over_time(self, x: Tensor) -> tuple[Tensor, Tensor]:
        check_signal(x, axes=("frame", "channel", "feature"))
        check_size(x, -1, self.n_features, "features")
        live = (x.detach().abs().amax(-1, keepdim=True) != 0).to(x.dtype)
        near, far = _mean(x, live, _NEAR), _mean(x, live, _FAR)
        spread = _mean((x - near).abs() * live, live, _NEXT)
        return F.silu(self.over_time(torch.cat([x, near, spread, far], -1))) * live, live


def _shifted(x: Tensor, by: int, axis: int) -> Tensor:
    padded = F.pad(x, (0, 0) * (-axis - 1) + (abs(by), abs(by)))
    return padded.narrow(axis, abs(by) + by, x.shape[axis])


def _mean(x: Tensor, live: Tensor, weights: tuple[int, ...]) -> Tensor:
    """Average the live frames around each one. ``x`` is 0 in the others."""

    def make_band() -> Tensor:
        places, reach = torch.arange(x.shape[-3], device=x.device), len(weights) // 2 + 1
        offsets = (places - places[:, None] + reach).clamp(0, 2 * reach)
        return x.new_tensor([0, *weights, 0])[offsets]

    band = kept_on_a_gpu(x, ("frame weights", weights, x.shape[-3]), make_band)
    total, count = ((band @ one.flatten(-2)).view_as(one) for one in (x, live))
    return total / count.clamp(min=1)
