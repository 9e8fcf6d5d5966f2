"""Save a recording with its events, as FIF or EDF+."""

import math
from datetime import UTC, datetime
from fractions import Fraction
from pathlib import Path

import numpy as np

from eegtorch._runtime.notices import notify
from eegtorch.data import Event, Recording
from eegtorch.data.internal import GAP, SKIP
from eegtorch.errors import InputError

_LARGEST_FIF = 1.9e9  # bytes, beyond which a file is split and could not be renamed into place


def write_fif(path: Path, recording: Recording, start: datetime | None) -> None:
    """In float32, so every sample comes back exactly."""
    import mne

    if recording.signal.nbytes > _LARGEST_FIF:
        raise InputError("it is too large for one FIF file; pass format=edf")
    signal, events = _without_nan(recording.signal.numpy(), recording)
    info = mne.create_info(recording.channels, recording.sfreq, "eeg")
    start = start and start.replace(tzinfo=start.tzinfo or UTC).astimezone(UTC)
    if start is not None and abs(start.timestamp()) >= 2**31:
        notify(f"FIF cannot hold the date {start:%Y-%m-%d}, so it has EDF's for none, 1985-01-01")
        start = start.replace(1985, 1, 1)
    info.set_meas_date(start)
    raw = mne.io.RawArray(signal, info, verbose="error")
    if events:
        onsets, durations, labels = zip(*events, strict=True)
        notes = mne.Annotations(onsets, durations, list(map(str, labels)))
        raw.set_annotations(notes, verbose="error")
    scratch = path.with_name(f"{path.name}_raw.fif")  # MNE insists on the extension
    try:
        raw.save(scratch, overwrite=True, verbose="error")
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def write_edf(path: Path, recording: Recording, start: datetime | None) -> None:
    """In 16 bits over each channel's range. The last record is filled up with a gap."""
    import edfio

    if long := [
        n for n in recording.channels if len(n) > 16 or not (n.isascii() and n.isprintable())
    ]:
        raise InputError(f"EDF cannot hold the channel name {long[0]}; pass format=fif")
    rate = Fraction(recording.sfreq).limit_denominator(100)
    if not math.isclose(rate, recording.sfreq, rel_tol=1e-7):
        raise InputError(f"EDF cannot hold a rate of {recording.sfreq:.9g} Hz; pass format=fif")
    spare = -recording.n_samples % rate.numerator
    padded = np.pad(recording.signal.numpy(), ((0, 0), (0, spare)), constant_values=np.nan)
    signal, events = _without_nan(padded, recording)
    signals = []
    for name, row in zip(recording.channels, 1e6 * signal.astype(float), strict=True):
        limit = max(1, math.ceil(np.abs(row).max()))
        if limit > 9_999_999:
            raise InputError(
                f"{name} reaches {limit:.3g} uV, which EDF cannot hold; check its unit"
            )
        signals.append(
            edfio.EdfSignal(
                row,
                float(rate),
                label=name,
                physical_dimension="uV",
                physical_range=(-limit, limit),
            )
        )
    dated = start is not None and 1985 <= start.year < 2085
    edfio.Edf(
        signals,
        recording=edfio.Recording(startdate=start.date()) if start and dated else None,
        starttime=start.time().replace(microsecond=0) if start else None,
        data_record_duration=rate.denominator,
        annotations=[
            edfio.EdfAnnotation(a, b, " ".join(label.split("\n"))) for a, b, label in events
        ],
    ).write(path)


def _without_nan(signal: np.ndarray, recording: Recording) -> tuple[np.ndarray, list[Event]]:
    """Zeros under an annotation for each gap, since other programs cannot filter NaN."""
    missing, sfreq = ~np.isfinite(signal).all(0), recording.sfreq
    edges = np.flatnonzero(np.diff(np.r_[False, missing, False])).reshape(-1, 2).tolist()
    skips = [Event(a / sfreq, (b - a) / sfreq, SKIP) for a, b in edges]
    kept = [event for event in recording.events if event.label not in (GAP, SKIP)]
    return np.where(missing, 0, signal) if edges else signal, sorted(kept + skips)
