"""Channel names: one spelling for each electrode, and matching between recordings.

Internal: this module is for eegtorch's other packages, and is not public.
"""

import functools
import re
from collections.abc import Sequence

from eegtorch.errors import InputError

_ROWS = "Fp AFp AF AFF F FFC FFT FC FT FCC FTT C T CCP TTP CP TP CPP TPP P PPO PO POO O OI I N A M"
_SPELLING = {row.upper(): row for row in _ROWS.split()}
_ELECTRODE = re.compile(r"([A-Z]+?)(Z|\d+H?)")
_PREFIX = re.compile(r"^EEG[\s_:-]+(?=\S*[A-Za-z])", re.IGNORECASE)
_COMMON_REFERENCE = re.compile(r"\s*[-_]\s*(REF|LE|AR|AVG?|CAR)$", re.IGNORECASE)
_OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}


@functools.lru_cache(4096)
def standard_name(name: str) -> str:
    """The 10-05 spelling of a channel: ``Fc5.`` gives ``FC5`` and ``EEG FP1-REF`` gives ``Fp1``.

    Both ends of a bipolar name are respelt. Other names only lose their padding.

    Args:
        name: A channel's name as a file spells it.
    """
    bare = _COMMON_REFERENCE.sub("", _PREFIX.sub("", name.strip())).rstrip(". ")
    ends = [_spell(end.strip()) for end in bare.split("-")]
    if all(ends):
        return "-".join(filter(None, ends))
    return bare or name.strip()


def _spell(name: str) -> str | None:
    match = _ELECTRODE.fullmatch(name.upper())
    return _SPELLING[match[1]] + match[2].lower() if match and match[1] in _SPELLING else None


def channel_key(name: str) -> str:
    """What two names share if they mean one channel. T3 to T6 count as T7, T8, P7 and P8."""
    ends = standard_name(name).casefold().split("-")
    return "-".join(_OLD_NAMES.get(end, end) for end in ends)


def without_shared_reference(names: Sequence[str]) -> tuple[list[str], str]:
    """``Fp1-CPz``, ``C3-CPz`` and ``O1-CPz`` as plain names, and their reference; or as they are.

    It takes three electrodes, since two bipolar pairs of one chain also share an end.
    """
    ends = {name: re.split(r"\s*[-:/_]\s*", standard_name(name), maxsplit=1) for name in names}
    judged = {name: own for name, own in ends.items() if _spell(own[0])}
    judged = judged or {name: own for name, own in ends.items() if own[0][-1:].isdigit()}
    references = {channel_key(own[1]) if own[1:] else "" for own in judged.values()}
    if len({own[0] for own in judged.values()}) < 3 or len(references) > 1 or "" in references:
        return list(names), ""
    plain = [standard_name(judged[name][0]) if name in judged else name for name in names]
    return plain, standard_name(next(iter(judged.values()))[1])


def mirror_pairs(channels: Sequence[str]) -> list[tuple[int, int]]:
    """Left and right. Electrodes on the left have odd numbers, and their images the next.

    A channel across the midline, such as F3-M2, lies on the side of its first end.
    """
    keys, pairs = list(map(channel_key, channels)), []
    for left, key in enumerate(keys):
        image = re.sub(r"\d+", lambda n: str(int(n[0]) + (1 if int(n[0]) % 2 else -1)), key)
        on_left = [int(number) % 2 for number in re.findall(r"\d+", key)][:1] == [1]
        if on_left and image in keys and image.split("-") != key.split("-")[::-1]:
            pairs.append((left, keys.index(image)))
    return pairs


def match_channels(wanted: Sequence[str], available: Sequence[str]) -> list[int]:
    """The index in ``available`` of each wanted channel, whatever its case, padding or old name.

    Args:
        wanted: The names to look for.
        available: A recording's channel names, in the order of its rows.

    Raises:
        InputError: Naming every channel that is missing, or one that fits two.
    """
    check_names("wanted", wanted)
    check_names("channels", available)
    if not set(map(channel_key, wanted)) & (keys := set(map(channel_key, available))):
        # One side may name the reference that all its channels share, and the other not.
        plain, reference = without_shared_reference(wanted)
        if not reference:
            available = without_shared_reference(available)[0]
        elif channel_key(reference) not in keys and keys.issuperset(map(channel_key, plain)):
            wanted = plain
    by_key: dict[str, list[int]] = {}
    for index, name in enumerate(available):
        by_key.setdefault(channel_key(name), []).append(index)
    missing = [name for name in wanted if channel_key(name) not in by_key]
    if missing:
        raise InputError(
            f"no channel {', '.join(missing)} among {', '.join(available)}; "
            "check the names, or use channels that every recording has"
        )
    indices = []
    for name in wanted:
        found = by_key[channel_key(name)]
        found = [i for i in found if available[i] == name] or found
        if len(found) > 1:
            raise InputError(
                f"channel {name} could be any of {', '.join(available[i] for i in found)}; "
                "name one of those exactly"
            )
        indices.append(found[0])
    return indices


def check_names(argument: str, names: object) -> list[str]:
    """Return ``names`` as a list if it is a non-empty sequence of strings."""
    if (
        isinstance(names, str)
        or not isinstance(names, Sequence)
        or not names
        or not all(isinstance(name, str) for name in names)
    ):
        raise InputError(f"{argument}={names!r} must be a list of names, such as [C3, Cz, C4]")
    return list(names)
