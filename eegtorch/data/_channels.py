"""Which channels are EEG, and what they are called."""

import re
from collections import Counter
from collections.abc import Sequence

from eegtorch.core.channels import match_channels, standard_name
from eegtorch.errors import InputError

# Most formats give no channel types, and MNE then takes every channel for EEG.
_NOT_EEG = re.compile(
    r"e[ck]g|emg|eog|(?<![a-z])(resp\w*|trig\w*|stim?|status|mark\w*|mkr|events?|annotations?"
    r"|acc(el\w*)?[xyz]?|gyro\w*|s[ap]o2|etco2|hr|pulse|pleth|ppg|photic|temp\w*|gsr|eda|erg|exg"
    r"|aux|misc|loc|roc|vns|chin|snore|airflow|flow|thorax|abdomen|counter|battery|timestamps?"
    r"|mag(net\w*)?[xyz]?|motion|analog|digital|other|not used|interpolated|quality|cq|validation)"
    r"(?![a-z])",
    re.IGNORECASE,
)


def is_eeg(name: str) -> bool:
    """False for a placeholder, and for the name of another kind of sensor."""
    return any(character.isalnum() for character in name) and not _NOT_EEG.search(name)


def choose_channels(
    names: Sequence[str], eeg: Sequence[bool], wanted: Sequence[str] | None
) -> tuple[list[int], list[str]]:
    """The rows to read and their distinct names: the wanted ones of any kind, or else the EEG."""
    seen: Counter[str] = Counter()
    distinct = []
    for name in map(standard_name, names):
        seen[name] += 1
        distinct.append(name if seen[name] == 1 else f"{name}#{seen[name]}")
    rows = (
        [k for k, used in enumerate(eeg) if used]
        if wanted is None
        else match_channels(wanted, distinct)
    )
    if not rows:
        raise InputError(
            f"it holds no EEG (its channels: {', '.join(names[:24]) or 'none'}); give a recording "
            "with EEG channels, or name them with channels"
        )
    return rows, [distinct[k] for k in rows]
