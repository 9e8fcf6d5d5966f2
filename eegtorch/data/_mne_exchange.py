"""Recordings and trials from MNE, and back."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from eegtorch.data._lazy import GAP, LazyRecording
from eegtorch.data._recording import Recording
from eegtorch.data._trials import Trials
from eegtorch.data.io._accepting import as_lazy
from eegtorch.data.io._epochs import is_epochs, trials_from_epochs
from eegtorch.data.io._mne import opened_raw
from eegtorch.data.io._options import ReadOptions
from eegtorch.errors import InputError

_TEMPLATE = "colin27_1005"


def from_mne(raw: Any, *, channels: Sequence[str] | None = None, bad_channels: str = "drop") -> Any:
    """Convert an MNE ``Raw`` to a :class:`Recording`, or ``Epochs`` to :class:`Trials`.

    A recording keeps its events. The classes of trials are the event names, and their ``subject``,
    ``run`` and ``session`` come from those columns of the epochs' metadata, if it has them.

    Args:
        raw: An MNE ``Raw`` or ``Epochs``.
        channels: Names of the channels to take, of any kind; by default the EEG channels.
        bad_channels: What becomes of the channels in ``info["bads"]``: ``"drop"``,
            ``"interpolate"`` by spherical splines, or ``"keep"``. The first two warn.

    Returns:
        A recording whose ``signal`` is ``(channel, time)``, or trials whose ``x`` is
        ``(trial, channel, time)``, in volts.

    Example:
        >>> import mne
        >>> import numpy as np
        >>> from eegtorch import data
        >>> info = mne.create_info(["C3", "C4", "ECG"], 100.0, ["eeg", "eeg", "ecg"])
        >>> volts = 1e-5 * np.random.default_rng(0).standard_normal((3, 500))
        >>> raw = mne.io.RawArray(volts, info, verbose="error")
        >>> recording = data.from_mne(raw.set_annotations(mne.Annotations(1.0, 2.0, "left")))
        >>> recording.channels, list(recording.left_out)
        (['C3', 'C4'], ['ECG'])
        >>> recording.events
        [Event(onset=1.0, duration=2.0, label='left')]
    """
    if is_epochs(raw):
        return trials_from_epochs([raw], ReadOptions(channels=channels, bad_channels=bad_channels))
    return opened_raw(raw, bad_channels, channels).load()


def to_mne(recording_or_trials: Recording | LazyRecording | Trials) -> Any:
    """Convert a recording to an MNE ``Raw``, or trials to ``Epochs``.

    Channels get the positions that their file gave, or else those of the standard 10-05 montage.

    Args:
        recording_or_trials: A :class:`Recording`, a :class:`LazyRecording` or :class:`Trials`. All
            its samples are read into memory.

    Returns:
        For a recording, a ``Raw`` with the events as annotations. For trials, ``Epochs`` in which
        class ``k`` has the event code ``k + 1``. If pandas is installed, the epochs' metadata holds
        each trial's ``subject``, ``run`` and ``onset``.

    Example:
        >>> from eegtorch import data
        >>> epochs = data.to_mne(data.load_simulated(n_subjects=1, n_runs=1))
        >>> epochs.event_id
        {'left': 1, 'right': 2}
        >>> epochs["left"].get_data().shape
        (10, 19, 384)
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
    codes = (trials.y.long() * (not trials.regression)).cpu().numpy() + 1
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
