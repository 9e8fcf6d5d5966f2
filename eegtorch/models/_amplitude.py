"""Notice input in another unit than a model was fitted on. It would give one class, and surely."""

import warnings

import torch
from torch import Tensor

_MOST_TRIALS = 64
WRONG_UNIT = 100  # units differ by a thousand, and a seizure from the background by ten
_NO_EEG = 0.1  # volts


@torch.no_grad()
def amplitude_of(x: Tensor) -> float | None:
    """The median deviation in time of the channels that are neither flat nor gapped."""
    if x.ndim != 3 or x.shape[-1] < 2 or len(x) == 0 or x.is_complex() or x.is_meta:
        return None
    deviations = x[:: 1 + len(x) // _MOST_TRIALS].double().std(-1)
    live = deviations[deviations > 0]
    return float(live.median()) if len(live) else None


def check_amplitude(fitted: float | None, x: Tensor, name: str, *, in_volts: bool = False) -> bool:
    """Warn if it is far off. Returns whether ``x`` could be judged.

    With ``in_volts``, a model that does not know its amplitude is taken to need volts.
    """
    if fitted is None and not in_volts:
        return True
    if (found := amplitude_of(x)) is None:
        return False
    if found > _NO_EEG if fitted is None else not 1 / WRONG_UNIT < found / fitted < WRONG_UNIT:
        expected = (
            "takes volts" if fitted is None else f"was fitted on an amplitude of {fitted:.2g}"
        )
        warnings.warn(
            f"{name} has an amplitude of {found:.2g}, but the model {expected}, so its answers "
            "mean nothing; check the unit, such as microvolts for volts",
            stacklevel=4,
        )
    return True
