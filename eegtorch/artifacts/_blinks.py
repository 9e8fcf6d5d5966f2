"""Blink removal without an EOG channel, after Nazarpour (PARAFAC, extraction, deflation)."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import torch
from torch import Tensor

from eegtorch.artifacts._blink_factor import (
    MODELS,
    check_recording,
    find_blink_factor,
    frontal_and_rest,
    usual_bipolar_pattern,
)
from eegtorch.artifacts._blink_source import above_baseline, gate
from eegtorch.artifacts._extraction import (
    constrained_ica_filter,
    lagged_covariances,
    robust_beamformer,
    semi_blind_from_lags,
)
from eegtorch.core import Fitted, Stage, check_signal, full_precision
from eegtorch.core.checks import check_choice, check_positive, check_size, check_training_set
from eegtorch.core.numerics.safe import divide, unit
from eegtorch.errors import InputError
from eegtorch.filters import butterworth

_METHODS = ("beamformer", "semi_blind", "constrained_ica")
_WINDOW = 10.0  # seconds that one decomposition covers
_SAMPLES_AT_ONCE = 2**22  # of all channels, which bounds the memory for a long recording
_BAND = (1.0, 15.0)  # hertz in which the spatial filter is chosen
_HIGHEST_RATE, _WORKING_RATE = 600.0, 250.0  # hertz: above the first, it is chosen at the second
_MISMATCH = 0.2  # of the rough pattern, which also covers its changes from blink to blink
_LIKENESS = 0.8  # least cosine between the rough pattern and that of what is removed
_LONGEST_LAG, _N_LAGS = 0.1, 10  # seconds, and how many lags up to it


class _Blink(NamedTuple):
    weights: Tensor  # the spatial filter, (recording, channel); zero if there are no blinks
    threshold: Tensor  # on its output, (recording, 1)
    pattern: Tensor  # (recording, channel)


class BlinkRemover(Stage):
    """Learn the blink from the training trials, and remove it from any trial.

    This is :func:`remove_blinks` as a pipeline stage. ``fit`` finds a spatial filter, a threshold
    and a scalp pattern. Each trial is then cleaned with those fixed values, and gradients pass
    through to the input. If the training set has no blinks, the stage changes nothing.

    Args:
        sfreq: Sampling rate in hertz, at least 40.
        channels: Names of the channels, referential or bipolar. They must include both frontal (Fp,
            AF or F) and other 10-05 electrodes.
        method: The spatial filter that extracts the blink. ``"beamformer"`` is
            :func:`robust_beamformer`, ``"semi_blind"`` is :func:`semi_blind_filter`, and
            ``"constrained_ica"`` is :func:`constrained_ica_filter`.
        model: The PARAFAC model that finds the blink's rough pattern. It is ``"three_way"``,
            ``"segmented"`` or ``"consistent"``, which :func:`find_blink_factor` explains.
        threshold: Number of standard deviations by which a blink must exceed the background of the
            filter's output.

    Attributes:
        pattern: Call it, as ``stage.pattern()``, for the blink's scalp pattern, ``(channel,)``. It
            is zero if no blink was found.
    """

    looks_ahead = True

    def __init__(
        self,
        sfreq: float,
        channels: Sequence[str],
        *,
        method: str = "beamformer",
        model: str = "three_way",
        threshold: float = 5.0,
    ) -> None:
        super().__init__()
        check_choice("method", method, _METHODS)
        check_choice("model", model, MODELS)
        frontal_and_rest(channels)
        self.sfreq, self.channels = check_positive("sfreq", sfreq), list(channels)
        self.method, self.model, self.threshold = (
            method,
            model,
            check_positive("threshold", threshold),
        )
        self.weights, self.level, self.pattern = (Fitted("BlinkRemover") for _ in range(3))

    @full_precision
    def fit(self, x: Tensor, y: Tensor | None = None) -> Self:
        """Find the blink's spatial filter, threshold and scalp pattern.

        Args:
            x: Training trials, ``(trial, channel, time)``, each of at least one second.
            y: Not used.

        Returns:
            This stage.
        """
        check_signal(x, axes=("trial", "channel", "time"))
        check_training_set(x)
        blink = self._find(x.reshape(1, -1, *x.shape[-2:]))
        for part, value in zip((self.weights, self.level, self.pattern), blink, strict=True):
            part.set(value[0])
        return self

    @full_precision
    def forward(self, x: Tensor) -> Tensor:
        """Subtract the blinks.

        Args:
            x: EEG in the unit of the training trials, ``(..., channel, time)``.

        Returns:
            The cleaned EEG, ``(..., channel, time)``.
        """
        check_signal(x, axes=("channel", "time"))
        check_size(x, -2, len(self.channels), "channels")
        return self._subtract(x, _Blink(self.weights(x), self.level(x), self.pattern(x)))

    def _subtract(self, x: Tensor, blink: _Blink) -> Tensor:
        trace = above_baseline((blink.weights.unsqueeze(-2) @ x).squeeze(-2), self.sfreq)
        source = trace * gate(trace, blink.threshold, self.sfreq)
        return torch.addcmul(x, blink.pattern.unsqueeze(-1), source.unsqueeze(-2), value=-1)

    @torch.no_grad()
    def _find(self, trials: Tensor) -> _Blink:
        """From ``(recording, trial, channel, time)``."""
        check_recording(trials, self.sfreq, self.channels)
        weights, rough = self._spatial_filter(trials)
        trace = above_baseline((weights[:, None, None] @ trials).squeeze(-2), self.sfreq)
        sign = unit(trace.flatten(1)).pow(3).sum(-1, keepdim=True).sign()
        weights, trace = weights * sign, trace * sign.unsqueeze(-1)
        # Blinks now point up, so the lower half of the trace shows the background alone.
        spread = trace.flatten(1).where(trace.flatten(1) < 0, torch.nan).nanmedian(-1, keepdim=True)
        threshold = self.threshold * (-spread.values / 0.6745).nan_to_num()
        source = trace * gate(trace, threshold.unsqueeze(-1), self.sfreq)
        # Deflation: the regression on the source. High-passing both keeps drifts out of it.
        slow = self._band_pass(source)
        groups = trials.split(max(1, _SAMPLES_AT_ONCE // slow.numel()), 2)
        products = [(self._band_pass(part) * slow.unsqueeze(2)).sum((1, 3)) for part in groups]
        pattern = divide(torch.cat(products, -1), slow.square().sum((1, 2)).unsqueeze(-1))
        # If the filter has caught something else, such as a loose electrode, nothing is removed.
        is_blink = (unit(pattern) * rough).sum(-1, keepdim=True).abs() > _LIKENESS
        return _Blink(weights, threshold, pattern * is_blink)

    def _band_pass(self, x: Tensor) -> Tensor:
        return butterworth(x, *_BAND, self.sfreq, order=2)

    def _spatial_filter(self, trials: Tensor) -> tuple[Tensor, Tensor]:
        """The filter, and the rough pattern that it was made for."""
        if self.sfreq > _HIGHEST_RATE:  # the wavelets' cost would grow faster than the samples
            factor = int(self.sfreq / _WORKING_RATE)
            slower = BlinkRemover(
                self.sfreq / factor, self.channels, method=self.method, model=self.model
            )
            return slower._spatial_filter(trials.unfold(-1, factor, factor).mean(-1))
        n_recordings, _, n_channels, n_samples = trials.shape
        size = min(n_samples, round(_WINDOW * self.sfreq))
        count = -(-n_samples // size)  # windows that overlap just enough to cover a trial
        hop = max(1, (n_samples - size) // max(1, count - 1))
        windows = trials.unfold(-1, size, hop).transpose(2, 3).flatten(1, 2)
        step = max(1, round(_LONGEST_LAG * self.sfreq / _N_LAGS))
        lags = range(step, step * _N_LAGS + 1, step) if self.method == "semi_blind" else range(1)
        kept, stride = (
            [],
            max(1, round(self.sfreq / (4 * _BAND[1])), windows.numel() // _SAMPLES_AT_ONCE),
        )
        rough, lagged = trials.new_zeros(n_recordings, n_channels), trials.new_zeros(())
        for part in windows.split(
            max(1, _SAMPLES_AT_ONCE // (n_recordings * n_channels * size)), 1
        ):
            filtered = self._band_pass(part)
            rough = rough + self._signed_patterns(part, filtered).sum(1)
            lagged = lagged + lagged_covariances(filtered, lags).sum(1)
            if self.method == "constrained_ica":
                kept.append(filtered[..., ::stride].transpose(1, 2).flatten(2))
        # A bipolar montage keeps so little of a blink that the background can hide its factor.
        usual = rough.new_tensor(usual_bipolar_pattern(self.channels))
        rough = torch.where(rough.any(-1, keepdim=True), rough, usual)
        if kept:
            return constrained_ica_filter(
                torch.cat(kept, -1), unit(rough), mismatch=_MISMATCH
            ), unit(rough)
        if self.method == "beamformer":
            return robust_beamformer(lagged[:, 0], unit(rough), mismatch=_MISMATCH), unit(rough)
        return semi_blind_from_lags(lagged, unit(rough)), unit(rough)

    def _signed_patterns(self, windows: Tensor, filtered: Tensor) -> Tensor:
        """Each window's blink pattern, of length 1 and positive at the front; or zeros."""
        factor = find_blink_factor(windows, self.sfreq, self.channels, model=self.model)
        index = factor.component[..., None, None]
        power = factor.result.factors[0].take_along_dim(index.clamp(min=0), -1) * (index >= 0)
        # Power has no signs. They are those of each channel's covariance with the strongest.
        strongest = filtered.take_along_dim(power.argmax(-2, keepdim=True), -2)
        pattern = unit((power.sqrt() * (filtered @ strongest.mT).sign()).squeeze(-1))
        front = pattern.new_tensor(frontal_and_rest(self.channels)[0])
        return pattern * (pattern @ front).sign().unsqueeze(-1)


@full_precision
def remove_blinks(
    x: Tensor,
    sfreq: float,
    channels: Sequence[str],
    *,
    method: str = "beamformer",
    model: str = "three_way",
    threshold: float = 5.0,
) -> Tensor:
    """Remove eye blinks from recordings of any length, without an EOG channel.

    Each recording of a batch is treated on its own. :func:`find_blink_factor` gives the blink's
    rough scalp pattern in each 10 s window. A spatial filter for the mean of those patterns
    extracts the blink's time course. That is regressed out of every channel, but only around the
    blinks, so samples away from blinks, and a recording without any, come back exactly as they
    were.

    Gradients treat the filter and the pattern as fixed.

    Args:
        x: Raw or filtered EEG, ``(..., channel, time)``, of at least one second.
        sfreq: Sampling rate in hertz, at least 40.
        channels: Names of the channels, referential or bipolar. They must include both frontal (Fp,
            AF or F) and other 10-05 electrodes.
        method: The spatial filter that extracts the blink. ``"beamformer"`` is
            :func:`robust_beamformer`, ``"semi_blind"`` is :func:`semi_blind_filter`, and
            ``"constrained_ica"`` is :func:`constrained_ica_filter`.
        model: The PARAFAC model that finds the blink's rough pattern. It is ``"three_way"``,
            ``"segmented"`` or ``"consistent"``, which :func:`find_blink_factor` explains.
        threshold: Number of standard deviations by which a blink must exceed the background of the
            filter's output.

    Returns:
        The cleaned EEG, ``(..., channel, time)``.

    Example:
        Three simulated blinks of 200 microvolts are added to noise. Less than a tenth of their
        height remains, and the first second, which has none, is untouched.

        >>> import torch
        >>> from eegtorch import artifacts
        >>> channels = ["Fp1", "Fp2", "F3", "F4", "C3", "C4", "O1", "O2"]
        >>> eeg = 10e-6 * torch.randn(8, 1280, generator=torch.Generator().manual_seed(0))
        >>> time = torch.arange(1280) / 128
        >>> blinks = sum(torch.exp(-(((time - at) / 0.1) ** 2)) for at in (2, 5, 8))
        >>> pattern = 200e-6 * torch.tensor([1, 1, 0.4, 0.4, 0.15, 0.15, 0.03, 0.03])
        >>> cleaned = artifacts.remove_blinks(eeg + pattern[:, None] * blinks, 128, channels)
        >>> bool((cleaned - eeg).abs().max() < 20e-6)
        True
        >>> torch.equal(cleaned[:, :128], eeg[:, :128])
        True
    """
    remover = BlinkRemover(sfreq, channels, method=method, model=model, threshold=threshold)
    check_signal(x, axes=("channel", "time"))
    if x.numel() == 0:
        return x.clone()
    if not (x.amax() - x.amin()).isfinite():
        raise InputError("x holds NaN or infinite values; repair them, or cut them out first")
    recordings = x.reshape(-1, *x.shape[-2:])
    return remover._subtract(recordings, remover._find(recordings.unsqueeze(1))).reshape(x.shape)
