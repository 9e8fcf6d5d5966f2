"""Give a recording the channels of a data set or a model, though it lacks some of them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from eegtorch.core import full_precision
from eegtorch.core.channels import channel_key, check_names
from eegtorch.data._lazy import LazyRecording
from eegtorch.errors import InputError
from eegtorch.spatial.internal import channel_places, mapping_matrix


class ChannelMap:
    """Each wanted channel as a sum of the available ones.

    ``missing`` says what becomes of one that is not there: ``"interpolate"`` or ``"zero"``.

    Attributes:
        channels: The available channels that are needed, in the order that ``__call__`` takes.
    """

    def __init__(
        self,
        wanted: Sequence[str],
        available: Sequence[str],
        positions: Mapping[str, Sequence[float]],
        missing: str,
    ) -> None:
        if missing == "interpolate":
            weights = mapping_matrix(available, wanted, positions)
        else:
            keys = [np.array(list(map(channel_key, names))) for names in (wanted, available)]
            weights = (keys[0][:, None] == keys[1]).astype(float)
        if not (needed := np.asarray(weights.any(0))).any():
            raise InputError(
                f"none of {', '.join(wanted)} is among {', '.join(available)}; check the names"
            )
        self.channels = [
            name for name, used in zip(available, needed.tolist(), strict=True) if used
        ]
        self._weights = torch.from_numpy(weights[:, needed])

    @full_precision
    def __call__(self, x: Tensor) -> Tensor:
        """Map ``(..., channel, time)`` to the wanted channels."""
        return self._weights.to(x) @ x


def mapped(recording: LazyRecording, channels: Sequence[str], missing: str | None) -> LazyRecording:
    """Return the recording with just these channels. Without ``missing`` it must have them all."""
    if missing is None:
        return recording.pick(channels)
    try:
        mapping = ChannelMap(channels, recording.channels, recording._positions, missing)
    except InputError as error:
        raise InputError(f"{recording.name}: {error}") from error
    source = recording.pick(mapping.channels)

    def read(rows: list[int], start: int, stop: int) -> Tensor:
        return mapping(source.read(start, stop, allow_gaps=True))[rows]

    return replace(recording, _read=read, channels=list(channels), left_out={})


def placed_channels(recording: LazyRecording) -> list[str]:
    """Return those of its channels whose place on the head is known."""
    places = channel_places(recording.channels, recording._positions)
    pairs = zip(recording.channels, np.isfinite(places[:, 0]), strict=True)
    if not (names := [name for name, is_known in pairs if is_known]):
        raise InputError(
            f"{recording.name}: the place of none of {', '.join(recording.channels)} is known; use "
            "10-05 names, or a file that gives the electrodes' positions"
        )
    return names


def shared_channels(
    recordings: Iterable[LazyRecording], given: Sequence[str] | None, missing: str | None
) -> tuple[list[str], dict[str, Sequence[float]]]:
    """Return a data set's channels, and for ``"zero"`` the positions that its files give.

    Unless they are given, they are the first recording's; or for ``"zero"`` all that are placed.
    """
    if missing != "zero":
        return check_names("channels", given or next(iter(recordings)).channels), {}
    names, positions = dict[str, str](), dict[str, Sequence[float]]()
    for recording in recordings:
        for name in recording.channels if given else placed_channels(recording):
            own = names.setdefault(channel_key(name), name)
            if name in recording._positions:
                positions.setdefault(own, recording._positions[name])
    return check_names("channels", given or list(names.values())), positions
