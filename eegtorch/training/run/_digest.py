"""Tell whether a run or a sweep that goes on has the trials that it began with."""

import hashlib
import warnings
from typing import NamedTuple

from eegtorch.data import Trials
from eegtorch.errors import InputError

_MOST_DIGESTED, _BATCH = 512, 256
# Marks the digest of trials that eegtorch simulates or aligns. Their last bits depend on the
# kernels, so it is of what they are computed from. A stored one without the mark is of those bits.
_OF_INPUT = "input-"


class Digest(NamedTuple):
    """Stands for a data set. ``loader`` is the name of the function that gave it."""

    text: str
    loader: str
    follows_from_config: bool

    def check(self, stored: str, since: str, remedy: str) -> None:
        """Refuse data other than that of the ``stored`` digest."""
        if self.text.startswith(_OF_INPUT) and not stored.startswith(_OF_INPUT):
            if not self.follows_from_config:
                warnings.warn(
                    f"the data cannot be compared with what it was when {since}, as its digest "
                    f"is of trials that an earlier eegtorch aligned; if it has changed, {remedy}",
                    stacklevel=2,
                )
        elif stored != self.text:
            if not self.loader.startswith("eegtorch."):
                remedy += (
                    f". If {self.loader} uses eegtorch's operators, their rounding may be all "
                    "that changed; set EEGTORCH_KERNELS to the form that ran then"
                )
            raise InputError(f"the data has changed since {since}; {remedy}")


def digest_of(unaligned: Trials, loader: str, will_be_aligned: bool) -> Digest:
    """Of the signals and labels. In a corpus some windows stand for all, which may take hours."""
    trials, digest = unaligned, hashlib.sha256()
    follows_from_config = trials.simulated and loader.startswith("eegtorch.")
    if not follows_from_config:
        stride = 1 + len(trials) // _MOST_DIGESTED if trials.derives_montage else 1
        for part in trials.x[::stride].split(_BATCH):
            digest.update(part.contiguous().numpy().data)
    digest.update(repr([trials.y.tolist(), trials.subject.tolist(), trials.run.tolist()]).encode())
    mark = _OF_INPUT if follows_from_config or will_be_aligned else ""
    return Digest(mark + digest.hexdigest(), loader, follows_from_config)
