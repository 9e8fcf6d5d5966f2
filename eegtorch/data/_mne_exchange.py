"""Recordings and trials from MNE, and back."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from eegtorch.data._lazy import GAP, LazyRecording, as_lazy
from eegtorch.data._recording import Recording
from eegtorch.data._trials import Trials
from eegtorch.data.io._epochs import is_epochs, trials_from_epochs
from eegtorch.data.io._mne import opened_raw
from eegtorch.data.io._options import ReadOptions
from eegtorch.errors import InputError

_TEMPLATE = "colin27_1005"


def from_mne(raw: Any, *, channels: Sequence[str] | None = None, bad_channels: str = "drop") -> Any:
    """A ``Raw`` as a :class:`Recording` with its events, or ``Epochs`` as ``Trials``.

    The trials' classes are the event names, and their ``subject`` and ``run`` come from those
    columns of the metadata, if it has them.

    Args:
        raw: A ``Raw`` or ``Epochs``.
        channels: Take these in place of the EEG.
        bad_channels: As for :func:`read_recording`.
    """
    if is_epochs(raw):
        return trials_from_epochs([raw], ReadOptions(channels=channels, bad_channels=bad_channels))
    return opened_raw(raw, bad_channels, channels).load()


def to_mne(recording_or_trials: Recording | LazyRecording | Trials) -> Any:
    """A recording as a ``Raw`` with annotations; trials as ``Epochs`` with events by class.

    Channels get the positions that their file gave, or else those of the standard 10-05 montage.
    Class ``k`` has the event code ``k + 1``. With pandas, the epochs' metadata holds each trial's
    ``subject``, ``run`` and ``onset``.
    """
    if isinstance(recording_or_trials, Trials):
        return _epochs(recording_or_trials)
    if not isinstance(recording_or_trials, Recording | LazyRecording):
        raise InputError(
            f"to_mne got a {type(recording_or_trials).__name__}; give a recording or Trials. For "
            "others see inverse.to_mne_estimate, spatial.to_mne_covariance and "
            "forward.to_mne_forward"
        )
    import mne

    lazy = as_lazy(recording_or_trials)
    info = _info(lazy.channels, lazy.sfreq, lazy._positions)
    signal = lazy.load().signal.detach().cpu().numpy().astype(np.float64)
    raw = mne.io.RawArray(signal, info, verbose="error")
    if lazy.start is not None and lazy.start.tzinfo is not None:
        raw.set_meas_date(lazy.start)
    events = [(e.onset, e.duration, str(e.label)) for e in lazy.events]
    if not any(label == GAP for *_, label in events):
        edges = np.flatnonzero(np.diff(np.r_[False, ~np.isfinite(signal).all(0), False]))
        events += [(a / lazy.sfreq, (b - a) / lazy.sfreq, GAP) for a, b in edges.reshape(-1, 2)]
    if events:
        raw.set_annotations(mne.Annotations(*zip(*events, strict=True)), verbose="error")
    return raw


def _epochs(trials: Trials) -> Any:
    import mne

    x = trials.read().detach().cpu().numpy().astype(np.float64)
    offset = round(trials.windowing.offset * trials.sfreq)
    samples = np.round(trials.onset * trials.sfreq).astype(int) - offset
    # MNE wants one time line, so each further recording is put after the last.
    end = 0
    for subject, run in dict.fromkeys(zip(trials.subject, trials.run, strict=True)):
        here = (trials.subject == subject) & (trials.run == run)
        samples[here] += end
        end = samples[here].max() + x.shape[-1] + abs(offset)
    if len(set(samples.tolist())) < len(samples):
        samples = np.arange(len(x)) * x.shape[-1]
    codes = trials._strata.cpu().numpy() + 1
    try:
        import pandas

        names = ["subject", "run", "onset", *["session"] * (trials.session is not None)]
        target = {trials.classes[0]: trials.y.cpu().numpy()} if trials.regression else {}
        metadata = pandas.DataFrame({k: getattr(trials, k) for k in names} | target)
    except ImportError:
        metadata = None
    return mne.EpochsArray(
        x,
        _info(trials.channels, trials.sfreq, trials.positions),
        np.stack([samples, 0 * samples, codes], 1),
        offset / trials.sfreq,
        {name: k + 1 for k, name in enumerate(trials.classes) if k + 1 in codes},
        metadata=metadata,
        verbose="error",
    )


def _info(channels: Sequence[str], sfreq: float, positions: Mapping[str, Sequence[float]]) -> Any:
    import mne

    info = mne.create_info(list(channels), sfreq, "eeg", verbose="error")
    own = {name: np.array(positions[name]) for name in channels if name in positions}
    montage = mne.channels.make_dig_montage(own, coord_frame="head") if own else _TEMPLATE
    info.set_montage(montage, match_case=False, on_missing="ignore", verbose="error")
    return info
