"""The transforms in one module, with an argument for each."""

from collections.abc import Mapping, Sequence
from typing import Any

import torch
from torch import Tensor, nn

from eegtorch._runtime.targets import called, factory, several
from eegtorch.core.channels import mirror_pairs
from eegtorch.core.checks import check_non_negative, check_positive
from eegtorch.data import Trials
from eegtorch.errors import InputError
from eegtorch.training.augment import _by_class as by_class
from eegtorch.training.augment import _transforms as plain


class Augment(plain.Transform):
    """Random changes to training trials that should leave their class alone.

    Each trial gets its own draw. Every change is off by default, and in eval mode the stage does
    nothing. A dropped channel or a masked span is set to its channel's mean, so that an offset
    makes no step. The changes that treat class 0 apart are made for seizure detection, where class
    0 is the background.

    Args:
        sfreq: Sampling rate in hertz.
        time_shift: Largest shift either way, in seconds. The gap is filled by reflection.
        noise: Standard deviation of added white noise, as a multiple of each channel's own.
        channel_dropout: Probability that a channel is made flat.
        time_mask: Longest span, in seconds, that is made flat on all channels.
        gain: Largest change of amplitude either way, in decibels.
        polarity: Probability that the trial's sign is flipped.
        mirror: Probability that the left and right channels change places. Do not use it if the
            classes are sides, such as the left and right hand.
        tilt: Largest slope given to the spectrum either way, in decibels per octave. The gain at 8
            Hz stays 1.
        stretch: Largest change of speed either way, in octaves. The ends are filled by reflection,
            and frequencies that are sped past half the sampling rate fold back.
        background: Probability that a trial of class 0 from the same batch is mixed in, at up to
            0.7 of the trial's own standard deviation.
        amplify: Probability that a trial of class 0 is scaled up to the median size of that class
            in the batch, if it is smaller. Recordings from a lab with small signals then teach
            their shape too.
        artifacts: Probability that a simulated artifact is added: chewing, blinks, alpha, mains, or
            a loose, railed or dead electrode. ``x`` must be in volts. Outside class 0, the
            electrode faults spare most channels.
        discharges: Probability that a trial outside class 0 is replaced by a trial of class 0 with
            a simulated seizure added. ``x`` must be in volts.
        channels: Names of the channels, which ``mirror`` needs.
        recombine: The number of pieces in time that trials are cut into: 0 for none, or at least 2.
            Half of the trials then take each piece from a random trial of their class in the batch,
            at the same place in time (Lotte, 2015).
        mixup: The ``alpha`` of the beta distribution that :meth:`mix` draws from; 0 for no mixup.
            :class:`Tuner` applies it after the other changes.
        transforms: Your own changes, which follow in this order: any :class:`Transform`, another
            ``Augment``, or a module that takes ``x`` alone.
    """

    def __init__(
        self,
        sfreq: float,
        *,
        time_shift: float = 0.0,
        noise: float = 0.0,
        channel_dropout: float = 0.0,
        time_mask: float = 0.0,
        gain: float = 0.0,
        polarity: float = 0.0,
        mirror: float = 0.0,
        tilt: float = 0.0,
        stretch: float = 0.0,
        background: float = 0.0,
        amplify: float = 0.0,
        artifacts: float = 0.0,
        discharges: float = 0.0,
        channels: Sequence[str] | None = None,
        recombine: int = 0,
        mixup: float = 0.0,
        transforms: Sequence[nn.Module] | None = None,
    ) -> None:
        super().__init__()
        self.sfreq = check_positive("sfreq", sfreq)
        self._mixup = check_non_negative("mixup", mixup)
        in_order = [
            recombine and by_class.Recombine(recombine),
            time_shift and plain.TimeShift("time_shift", time_shift, sfreq),
            stretch and plain.Stretch("stretch", stretch, sfreq),
            mirror and plain.Mirror(mirror, channels),
            (background or amplify) and by_class.Background(background, amplify),
            discharges and by_class.Discharges("discharges", discharges, sfreq),
            tilt and plain.Tilt("tilt", tilt, sfreq),
            gain and plain.Gain("gain", gain, sfreq),
            polarity and plain.Polarity("polarity", polarity, sfreq),
            artifacts and by_class.Artifacts("artifacts", artifacts, sfreq),
            noise and plain.Noise("noise", noise, sfreq),
            time_mask and plain.TimeMask("time_mask", time_mask, sfreq),
            channel_dropout and plain.ChannelDropout("channel_dropout", channel_dropout, sfreq),
        ]
        if transforms is not None and not (
            isinstance(transforms, Sequence) and all(isinstance(t, nn.Module) for t in transforms)
        ):
            raise InputError(f"transforms={transforms!r} must be a list of modules")
        own = [one for one in in_order if isinstance(one, nn.Module)]
        self._steps = nn.ModuleList([*own, *(transforms or ())])
        self.needs_labels = any(getattr(step, "needs_labels", False) for step in self._steps)

    def change(self, x: Tensor, y: Tensor) -> Tensor:
        for step in self._steps:
            x = step(x, y) if isinstance(step, plain.Transform) else step(x)
        return x

    def _check(self, x: Tensor) -> None:
        for step in self._steps:
            if isinstance(step, plain.Transform):
                step._check(x)

    def mix(self, x: Tensor, y: Tensor) -> tuple[Tensor, list[tuple[float, Tensor]]]:
        """Mixup: blend a batch with a shuffled copy of itself (Zhang and colleagues, 2018).

        Args:
            x: A batch, ``(trial, ...)``.
            y: Its labels, ``(trial,)``.

        Returns:
            The mixed batch, and a list of ``(share, labels)`` pairs. The loss is the sum of each
            share times the loss for its labels. The share is drawn from a symmetric beta
            distribution. In eval mode or with ``mixup=0``, the result is ``x`` and ``[(1.0, y)]``.
        """
        if not (self._mixup and self.training):
            return x, [(1.0, y)]
        share = float(torch.distributions.Beta(self._mixup, self._mixup).sample())
        others = torch.randperm(len(x), device=x.device)
        return x[others].lerp(x, share), [(share, y), (1 - share, y[others])]


def augment_for(trials: Trials, options: Mapping[str, Any]) -> Augment:
    """Build the one that the options under ``trainer.augment`` describe."""
    known = {"sfreq": trials.sfreq, "channels": trials.channels}
    sections = several("trainer.augment.transforms", options.get("transforms"))
    own = [called(key, factory(key, one, **known)) for key, one in sections.items()]
    amounts = {**options, "_target_": Augment, "transforms": own}
    # A seizure corpus whose channels are taken as they are may have no sides to exchange.
    if trials.derives_montage and not mirror_pairs(trials.channels):
        amounts["mirror"] = 0.0
    return called("trainer.augment", factory("trainer.augment", amounts, **known))
