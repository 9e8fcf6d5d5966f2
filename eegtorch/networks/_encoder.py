"""An encoder that takes any channels, with their positions."""

import math
from collections.abc import Sequence
from typing import Self

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from eegtorch.core import Fitted, Stage, check_signal, full_precision
from eegtorch.core.channels import check_names
from eegtorch.core.checks import check_count, check_positive, check_size, check_training_set
from eegtorch.core.numerics.safe import divide
from eegtorch.errors import InputError
from eegtorch.networks._unet import FLOOR
from eegtorch.spatial.internal import channel_places

_CENTRE, _RADIUS = (0.0, 0.015, 0.045), 0.095  # of a head, in metres in the head frame
_N_WAVEFORM = 8  # the lowest frequencies, whose phase is kept as well
_N_HEADS, _MOST_FITTED = 4, 512


class FrameSpectra(nn.Module):
    """Each channel's Fourier terms in half-overlapping Hann windows, against the average reference.

    They are scaled so that the training set's median power is 1 at every frequency.
    """

    _basis: Tensor

    def __init__(self, sfreq: float, frame: float, high: float) -> None:
        super().__init__()
        self.hop = round(check_positive("frame", frame) * check_positive("sfreq", sfreq))
        self.n_freqs = int(min(check_positive("high", high), 0.45 * sfreq) * 2 * frame)
        if self.n_freqs < 2:
            raise InputError(
                f"frame={frame:g} s holds too few cycles of high={high:g} Hz; raise one"
            )
        time = torch.arange(2 * self.hop, dtype=torch.float64) + 0.5 - self.hop
        angles = math.pi * time[:, None] * torch.arange(1, self.n_freqs + 1) / (frame * sfreq)
        taper = (math.pi * time[:, None] / (2 * self.hop)).cos().square() / self.hop
        basis = torch.cat([angles.cos(), angles.sin()], 1) * taper
        self.register_buffer("_basis", basis.float(), persistent=False)
        self.gain = Fitted("Encoder")

    @torch.no_grad()
    def set_scale(self, x: Tensor) -> None:
        """Take the median power from these trials."""
        terms, present = self._terms(x[:: 1 + len(x) // _MOST_FITTED])
        if not present.any():
            raise InputError("every channel of the training set is flat; check the recordings")
        usual = terms[present].square().sum(-2).flatten(0, 1).median(0).values
        self.gain.set(divide(torch.ones_like(usual), usual.sqrt()))

    @full_precision
    def forward(self, x: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return the log power, the terms' two parts, and which channels are not flat."""
        terms, present = self._terms(x)
        terms = terms * self.gain(x)
        return (terms.square().sum(-2) + FLOOR).log(), terms, present

    def _terms(self, x: Tensor) -> tuple[Tensor, Tensor]:
        check_signal(x, axes=("trial", "channel", "time"), min_samples=self.hop)
        present = x.amax(-1) > x.amin(-1)
        x, count = x - x[..., :1], present.sum(1)[:, None, None]
        x = x - x.sum(1, keepdim=True) * (count > 2) / count.clamp(min=1)
        x = F.pad(x, (self.hop // 2, self.hop - self.hop // 2), "reflect")
        frames = x.unfold(-1, 2 * self.hop, self.hop)
        terms = (frames - frames.mean(-1, keepdim=True)) @ self._basis.to(x)
        return terms.unflatten(-1, (2, -1)), present


class Places(nn.Module):
    """A learnt vector for each position on the head. An unknown one counts as its centre."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.layers = nn.Sequential(nn.Linear(3, width), nn.GELU(), nn.Linear(width, width))

    def forward(self, positions: Tensor) -> Tensor:
        """Map ``(..., 3)`` in metres to ``(..., width)``."""
        parts = [axis - mid for axis, mid in zip(positions.unbind(-1), _CENTRE, strict=True)]
        found: Tensor = self.layers((3 / _RADIUS * torch.stack(parts, -1)).nan_to_num())
        return found


class Encoder(Stage):
    """Features in time from any set of channels, each of which is known by its position alone.

    Each channel's frames are described by their log spectrum and their slow waveform, against the
    average reference. One network, which is also told the position, encodes them all. Attention
    pools the channels, and convolutions mix each frame with three on either side. A flat channel
    counts as absent, so recordings with different montages can share a batch. The order of the
    channels and the length of the trial are free.

    Args:
        sfreq: Sampling rate in hertz.
        channels: Names of the channels, which place them when a call gives no positions.
        n_out: The number of features. With more, a head that is fitted on few people learns who
            they are.
        width: The size of the layers within.
        frame: Seconds between frames. Each spectrum spans two.
        high: The highest frequency used, in hertz.

    Example:
        >>> import torch
        >>> from eegtorch import networks, spatial
        >>> encoder = networks.Encoder(128, ["C3", "Cz", "C4"]).fit(torch.randn(8, 3, 512))
        >>> places = spatial.electrode_positions(["O1", "O2"]).expand(8, 2, 3)
        >>> encoder(torch.randn(8, 2, 256), positions=places).shape
        torch.Size([8, 16, 4])
    """

    looks_ahead, batch_keys, _takes_any_channels = True, ("positions",), True
    _positions: Tensor

    def __init__(
        self,
        sfreq: float,
        channels: Sequence[str],
        *,
        n_out: int = 16,
        width: int = 64,
        frame: float = 0.5,
        high: float = 40.0,
    ) -> None:
        super().__init__()
        self.spectra = FrameSpectra(sfreq, frame, high)
        places = channel_places(check_names("channels", channels), {})
        self.register_buffer("_positions", torch.tensor(places.tolist()), persistent=False)
        n_out, width = check_count("n_out", n_out), check_count("width", width)
        n_freqs = self.spectra.n_freqs
        self.code = nn.Linear(n_freqs + 2 * min(n_freqs, _N_WAVEFORM), width)
        self.places = Places(width)
        self.mix = nn.Sequential(nn.GELU(), nn.Linear(width, width), nn.GELU())
        self.attention = nn.Linear(width, _N_HEADS)
        self.join = nn.Linear(_N_HEADS * width, width)
        self.context = nn.ModuleList(
            nn.Conv1d(width, width, 3, padding=k, dilation=k) for k in (1, 2)
        )
        self.out = nn.Conv1d(width, n_out, 1)

    def output_sfreq(self, sfreq: float | None) -> float | None:
        """The number of frames in a second.

        Args:
            sfreq: Sampling rate of the input in hertz.
        """
        return sfreq and sfreq / self.spectra.hop

    def output_channels(self, channels: object) -> None:
        """None, because features are not channels.

        Args:
            channels: Names of the input's channels.
        """

    def fit(self, x: Tensor, y: Tensor | None = None, positions: Tensor | None = None) -> Self:
        """Take the usual power at each frequency. The weights are left to gradients.

        Args:
            x: Training input, ``(trial, channel, time)``.
            y: Not used.
            positions: Not used.
        """
        check_training_set(x)
        self.spectra.set_scale(x)
        return self

    def forward(self, x: Tensor, positions: Tensor | None = None) -> Tensor:
        """Compute the features.

        Args:
            x: Volts, ``(trial, channel, time)``.
            positions: Metres in the head frame, ``(trial, channel, 3)``. If None, the channels are
                those that it was built for.

        Returns:
            ``(trial, feature, frame)``.
        """
        power, terms, present = self.spectra(x)
        positions = self._positions if positions is None else positions
        check_size(x, -2, positions.shape[-2], "channels")
        waveform = terms[..., :_N_WAVEFORM].flatten(-2).asinh()
        codes = self.code(torch.cat([power / 2, waveform], -1))
        codes = codes + self.places(positions.to(x)).unsqueeze(-2)
        codes = (codes + self.mix(codes)).transpose(1, 2)  # (trial, frame, channel, width)
        scores = self.attention(codes).masked_fill(~present[:, None, :, None], -1e4)
        features: Tensor = self.join((scores.softmax(2).mT @ codes).flatten(2)).mT
        for convolution in self.context:
            features = features + convolution(F.gelu(features))
        features = self.out(F.gelu(features))
        return features
