"""MNE ``Epochs`` as trials."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch

from eegtorch.core.channels import standard_name, without_shared_reference
from eegtorch.data._trials import Trials
from eegtorch.data.io._mne import lazy_from_mne
from eegtorch.data.io._options import ReadOptions
from eegtorch.errors import InputError
from eegtorch.models import Windowing

_KINDS = ("eeg", "csd", "seeg", "ecog")


def is_epochs(item: Any) -> bool:
    """Without importing MNE."""
    return hasattr(item, "event_id") and hasattr(item, "info")


def good_eeg(info: Any) -> tuple[list[int], list[str]]:
    """The rows of the EEG channels that are not marked bad, and their standard names."""
    kinds = enumerate(info.get_channel_types())
    rows = [k for k, kind in kinds if kind in _KINDS and info.ch_names[k] not in info["bads"]]
    if not rows:
        raise InputError("the epochs have no good EEG channel; set their channel types")
    return rows, without_shared_reference([standard_name(info.ch_names[k]) for k in rows])[0]


def trials_from_epochs(parts: Sequence[Any], options: ReadOptions | None = None) -> Trials:
    """Of like ``Epochs``, joined. The classes are their event names, in the order of the codes."""
    first, sfreq = parts[0], float(parts[0].info["sfreq"])
    blocks = [part.get_data(verbose="error") for part in parts]  # this drops the rejected ones
    if not sum(map(len, blocks)):
        raise InputError("there are no epochs left; see their drop_log")
    x = np.concatenate(blocks)
    events = np.concatenate([part.events for part in parts])
    about = _channels(x, first.info, options)
    names = {code: name for part in parts for name, code in part.event_id.items()}
    codes, y = np.unique(events[:, 2], return_inverse=True)
    times = events[:, 0] / np.asarray(getattr(first, "_raw_sfreq", sfreq)).item()
    file = getattr(first, "filename", None)
    subject = (first.info["subject_info"] or {}).get("his_id") or "subject"
    sessions = _column(parts, "session", "")
    return Trials(
        **about,
        y=torch.from_numpy(y),
        subject=_column(parts, "subject", subject),
        run=_column(parts, "run", Path(file).name if file else "run"),
        onset=_onsets(times + first.tmin, first),
        event=np.arange(len(x)),
        sfreq=sfreq,
        session=sessions if any(sessions) else None,
        classes=[str(names[code]) for code in codes],
        windowing=_windowing(first, _cues(first, times, events[:, 2], names)),
    )


def _channels(x: np.ndarray, info: Any, options: ReadOptions | None) -> dict[str, Any]:
    """With ``options``, they are chosen and mended as those of a recording are."""
    if options is None:
        rows, names = good_eeg(info)
        places = {n: info["chs"][k]["loc"][:3] for n, k in zip(names, rows, strict=True)}
        known = {n: p.tolist() for n, p in places.items() if np.isfinite(p).all() and p.any()}
        return {"x": x[:, rows], "channels": names, "positions": known}
    import mne

    raw = mne.io.RawArray(np.concatenate(list(x), 1), info, verbose="error")
    joined = lazy_from_mne(raw, options, "the epochs", triggers=False).load()
    return {
        "x": joined.signal.unflatten(1, (len(x), -1)).transpose(0, 1).contiguous(),
        "channels": joined.channels,
        "positions": joined.positions,
        "left_out": joined.left_out,
    }


def _column(parts: Sequence[Any], name: str, default: str) -> np.ndarray:
    def of(part: Any) -> Any:
        has_it = part.metadata is not None and name in getattr(part.metadata, "columns", ())
        return part.metadata[name].astype(str).tolist() if has_it else [default] * len(part.events)

    return np.array([value for part in parts for value in of(part)])


def _onsets(starts: np.ndarray, epochs: Any) -> np.ndarray:
    """``EpochsArray`` numbers its events 0, 1, 2, which would make every trial overlap."""
    are_counted = np.median(np.abs(np.diff(starts, prepend=starts[0]))) * epochs.info["sfreq"] < 1.5
    return (
        np.arange(len(starts)) * len(epochs.times) / epochs.info["sfreq"] if are_counted else starts
    )


def _cues(epochs: Any, times: np.ndarray, codes: np.ndarray, names: dict[int, str]) -> list[str]:
    """What the events are called in the recording: by annotations, else by name or by code."""
    notes, found = epochs.annotations, []
    for code in np.unique(codes).tolist():
        at_each = [
            set(notes.description[np.abs(notes.onset - time) < 1 / epochs.info["sfreq"]].tolist())
            for time in (times[codes == code] if notes else ())
        ]
        common = set.intersection(*at_each) if at_each else set()
        merged = set.union(*at_each) if at_each and all(at_each) else set()
        found += (
            [names[code]]
            if names[code] in common
            else sorted(common or merged) or [names[code], code]
        )
    is_a_grid = len(set(codes)) == 1 and len(set(np.diff(times).round(6))) <= 1
    return [] if is_a_grid else list(dict.fromkeys(map(str, found)))


def _windowing(epochs: Any, cues: list[str]) -> Windowing:
    sfreq, baseline = epochs.info["sfreq"], None
    if epochs.baseline is not None:
        start, end = (round((time - epochs.tmin) * sfreq) for time in epochs.baseline)
        if start >= 0 and end < len(epochs.times):  # else it was cropped away
            baseline = (start / sfreq, (end + 1) / sfreq)
    applied = [proj["desc"] for proj in epochs.info["projs"] if proj["active"]]
    return Windowing(
        len(epochs.times) / sfreq,
        cues or None,
        float(epochs.tmin) if cues else 0.0,
        baseline=baseline,
        detrend=getattr(epochs, "detrend", None),
        average_reference=any("Average EEG" in text for text in applied),
    )
