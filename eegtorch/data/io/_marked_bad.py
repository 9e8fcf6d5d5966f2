"""What reading does with the channels that a file or its sidecar marks bad."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace

from eegtorch._runtime.notices import ignoring_warnings
from eegtorch.core.channels import channel_key, without_shared_reference
from eegtorch.data._bad_channels import interpolated, without
from eegtorch.data._lazy import LazyRecording
from eegtorch.data.io._options import ReadOptions
from eegtorch.errors import InputError


def with_bad_channels_handled(
    open_with: Callable[[ReadOptions], LazyRecording], options: ReadOptions
) -> LazyRecording:
    """Open a recording. A bad channel that is asked for by name is interpolated, not dropped."""

    def opened(options: ReadOptions) -> LazyRecording:
        found = open_with(options)
        rows = options.sidecar or {}
        names = zip(rows, without_shared_reference(list(rows))[0], strict=True)
        listed = {channel_key(name) for both in names for name in both if rows[both[0]].is_bad}
        bad = [name for name in found.channels if name in found._bad or channel_key(name) in listed]
        return replace(found, _bad=bad)

    recording = opened(options)
    bad, name = recording._bad, recording.name
    if not bad or options.bad_channels == "keep":
        return recording
    if options.bad_channels == "drop" and options.channels is None:
        recording = without(recording, bad)
        _warn(name, bad, "dropped; bad_channels=interpolate would mend that")
        return recording
    donor = recording
    if options.channels is not None:
        with ignoring_warnings():  # it has warned of the same file once
            donor = opened(replace(options, channels=None))
    recording, kept = interpolated(
        recording, bad, donor if donor.sfreq == recording.sfreq else recording
    )
    if kept and options.bad_channels == "interpolate":
        raise InputError(
            f"{name}: {', '.join(kept)} cannot be interpolated, which needs its position and those "
            "of 3 good channels; pass bad_channels=drop"
        )
    _warn(name, [channel for channel in bad if channel not in kept], "interpolated")
    _warn(name, kept, "used as recorded, as it is needed and cannot be interpolated")
    return recording


def _warn(name: str, channels: Sequence[str], fate: str) -> None:
    if channels:
        warnings.warn(f"{name}: marked bad: {', '.join(channels)}; {fate}", stacklevel=4)
