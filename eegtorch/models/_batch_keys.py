"""What a batch can carry beside its signal, for the stages that ask for it."""

import zlib
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import torch
from torch import Tensor, nn

from eegtorch.core import Stage
from eegtorch.errors import InputError, choices
from eegtorch.spatial.internal import channel_places

KEYS = ("subject", "session", "onset", "channels", "positions")
Keyed = Mapping[str, Any]  # each tensor in it has a row for each trial


def keys_of(stage: object) -> tuple[str, ...]:
    """Return the keys that a stage, or a stage's class, asks for."""
    keys = getattr(stage, "batch_keys", ())
    for key in [keys] if isinstance(keys, str) else keys:
        if key not in KEYS:
            raise InputError(f"batch_keys has {key!r}; {choices(key, KEYS)}")
    return (keys,) if isinstance(keys, str) else tuple(keys)


def asked_by(stage: nn.Module, keyed: Keyed) -> Keyed:
    """Return the entries that the stage asks for."""
    return {key: keyed[key] for key in keys_of(stage) if key in keyed} if keyed else {}


def passed_on(stage: nn.Module, keyed: Keyed) -> Keyed:
    """Return the entries that still hold for the stage's output, which may have other channels."""
    if not ("channels" in keyed or "positions" in keyed):
        return keyed
    usual = Stage.output_channels
    if all(getattr(type(part), "output_channels", usual) is usual for part in stage.modules()):
        return keyed
    return {key: value for key, value in keyed.items() if key not in ("channels", "positions")}


def rows_of(keyed: Keyed, rows: Any, device: torch.device | None = None) -> Keyed:
    """Return the entries of some of the trials, on ``device`` if that is given."""
    return {k: v[rows].to(device) if isinstance(v, Tensor) else v for k, v in keyed.items()}


def keyed_batch(
    keys: Collection[str],
    onset: Sequence[float],
    channels: Sequence[str],
    positions: Mapping[str, Sequence[float]],
    **names: Iterable[str],
) -> Keyed:
    """Describe trials by those of ``keys`` that are known.

    A subject or a session, given under ``names``, becomes a number that depends on its name alone,
    so that it is the same in every fold and every run.
    """
    found: dict[str, Any] = {
        key: torch.tensor([zlib.crc32(name.encode()) for name in names[key]], dtype=torch.long)
        for key in names.keys() & set(keys)
    }
    if "onset" in keys:
        found["onset"] = torch.tensor(onset, dtype=torch.float32)
    if "channels" in keys:
        found["channels"] = list(channels)
    if "positions" in keys:
        places = torch.from_numpy(channel_places(channels, positions)).float()
        found["positions"] = places.expand(len(onset), -1, -1)
    return found
