"""Source estimates from MNE, and back."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from eegtorch.core.checks import check_positive, check_signal
from eegtorch.errors import InputError


def to_mne_estimate(sources: Tensor, sfreq: float, *, tmin: float = 0.0, space: Any = None) -> Any:
    """MNE's source estimate of the kind that suits ``space`` and the shape.

    Args:
        sources: ``(source, time)``, or ``(source, 3, time)``.
        sfreq: Their rate in hertz.
        tmin: The time of the first sample in seconds.
        space: The ``Forward`` or ``SourceSpaces`` that they lie in. If None, a discrete volume,
            like that of :func:`~eegtorch.forward.to_mne_forward`.
    """
    import mne

    check_signal(sources, axes=("source", "time"))
    if sources.shape[1:-1] not in ((), (3,)):
        raise InputError(
            f"sources has shape {tuple(sources.shape)}; give one estimate, as (source, time) or "
            "(source, 3, time)"
        )
    space = space["src"] if isinstance(space, mne.Forward) else space
    vertices = [np.arange(len(sources))] if space is None else [part["vertno"] for part in space]
    if (count := sum(map(len, vertices))) != len(sources):
        raise InputError(f"space has {count} sources, not {len(sources)}; give the gain's own")
    kind = "volume" if space is None else space.kind
    name = {"surface": "", "mixed": "Mixed"}.get(kind, "Vol") + "Vector" * (sources.ndim == 3)
    return getattr(mne, f"{name}SourceEstimate")(
        sources.detach().cpu().double().numpy().copy(),
        vertices,
        tmin,
        1 / check_positive("sfreq", sfreq),
        subject=None if space is None else space[0].get("subject_his_id"),
    )


def from_mne_estimate(estimate: Any) -> Tensor:
    """The values of any of MNE's source estimates, ``(source, time)`` or ``(source, 3, time)``."""
    if not hasattr(estimate, "vertices"):
        raise InputError(f"estimate is a {type(estimate).__name__}; give an MNE source estimate")
    return torch.tensor(estimate.data)
