"""From the frames of any channels to one decision."""

import torch
from torch import Tensor, nn

from eegtorch.core import check_signal, full_precision
from eegtorch.core.checks import check_count, check_fraction, check_size
from eegtorch.core.stage import Summary
from eegtorch.epilepsy._layers import Dense

_NO_SIGNAL = -20.0  # the last class's logit where no channel is left


class ContextPool(Summary):
    """Classify a window from its encoded frames, whatever the number of frames and channels.

    This is the stage that follows :class:`FrameEncoder`. Each channel is described by its features'
    mean and spread (mean absolute deviation) over the frames, which tell a lasting rhythm from a
    burst. The channels are then pooled twice: by their mean, and by attention, so that a few
    channels can carry the decision.

    A channel's frames whose features are all 0 are left out. If no frame of any channel is left,
    the last class, which is the seizure, is ruled out.

    Args:
        n_features: Number of features in a frame, which is the encoder's ``width``.
        n_classes: Number of logits to give, at least 2.
        width: Number of units in each hidden layer.
        dropout: Probability that a pooled feature is dropped during training.
    """

    def __init__(
        self, n_features: int, n_classes: int, *, width: int = 48, dropout: float = 0.2
    ) -> None:
        super().__init__()
        self.n_features = check_count("n_features", n_features)
        self.over_time = Dense(2 * n_features, check_count("width", width))
        self.attention = Dense(width, 1)
        self.decision = nn.Sequential(
            nn.Dropout(check_fraction("dropout", dropout)),
            Dense(2 * width, width),
            nn.SiLU(),
            Dense(width, check_count("n_classes", n_classes, 2)),
        )

    def output_channels(self, channels: object) -> None:
        """Return None, since the channels are pooled away.

        Args:
            channels: Names of the input's channels, which are not used.
        """

    @full_precision
    def forward(self, x: Tensor) -> Tensor:
        """Classify each window.

        Args:
            x: Encoded frames, ``(..., frame, channel, feature)``.

        Returns:
            Logits, ``(..., class)``.
        """
        channels, present = self._over_time(x)
        average = (channels * present).sum(-2) / present.sum(-2).clamp(min=1)
        attended = (channels * attention_weights(self.attention(channels), present)).sum(-2)
        logits = self.decision(torch.cat([average, attended], -1))
        return where_present(logits, present.amax(-2))

    @full_precision
    def channel_weights(self, x: Tensor) -> Tensor:
        """The attention that each channel gets in the decision.

        Args:
            x: Encoded frames, ``(..., frame, channel, feature)``.

        Returns:
            Weights that sum to 1 over the channels, ``(..., channel)``.
        """
        channels, present = self._over_time(x)
        return attention_weights(self.attention(channels), present).squeeze(-1)

    def _over_time(self, x: Tensor) -> tuple[Tensor, Tensor]:
        check_signal(x, axes=("frame", "channel", "feature"))
        check_size(x, -1, self.n_features, "features")
        live = (x.abs().amax(-1, keepdim=True) != 0).to(x.dtype)
        count = live.sum(-3).clamp(min=1)
        mean = x.sum(-3) / count
        spread = ((x - mean.unsqueeze(-3)).abs() * live).sum(-3) / count
        return nn.functional.silu(self.over_time(torch.cat([mean, spread], -1))), live.amax(-3)


def where_present(logits: Tensor, count: Tensor) -> Tensor:
    """Rule out the last class where the count of channels is 0."""
    nothing = nn.functional.pad(logits.new_full((1,), _NO_SIGNAL), (logits.shape[-1] - 1, 0))
    return torch.where(count > 0, logits, nothing)


def attention_weights(scores: Tensor, present: Tensor) -> Tensor:
    """The softmax over the channels that are present."""
    return scores.masked_fill(present == 0, -1e4).softmax(-2)
