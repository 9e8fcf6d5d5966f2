"""Checks of points and conductivities. They read the values, since a wrong gain looks plausible."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from eegtorch.errors import InputError

Values = Tensor | Sequence[Any]

FARTHEST_ELECTRODE = 0.2  # from the scalp, as a share of the head's radius
_MOST_LISTED = 5


def as_float64(name: str, values: Any, device: torch.device | None = None) -> Tensor:
    """``values`` as a finite float64 tensor that keeps its gradient."""
    try:
        if isinstance(values, Sequence) and any(isinstance(v, Tensor) for v in values):
            elsewhere = (v.device for v in values if isinstance(v, Tensor) and not v.is_cpu)
            device = device or next(elsewhere, None)
            values = torch.stack([as_float64(name, v, device) for v in values])
        elif hasattr(values, "astype"):  # files give big-endian and read-only arrays
            values = values.astype("float64")
        tensor = torch.as_tensor(values, dtype=torch.float64, device=device)
    except (TypeError, ValueError, OverflowError, RuntimeError) as error:
        raise InputError(f"{name} must be an array of numbers ({error})") from error
    if not tensor.isfinite().all():
        place = tuple((~tensor.isfinite()).nonzero()[0].tolist())
        raise InputError(f"{name} holds NaN or infinity at index {place}; give finite values")
    return tensor


def as_points(name: str, values: Any, device: torch.device | None = None) -> Tensor:
    """``(point, 3)`` in float64."""
    points = as_float64(name, values, device)
    if points.ndim != 2 or points.shape[1] != 3 or len(points) == 0:
        raise InputError(f"{name} has shape {tuple(points.shape)}; give (point, 3), in metres")
    return points


def as_conductivities(values: Any, n_layers: int, device: torch.device | None = None) -> Tensor:
    """``(..., layer)`` in float64, all above zero."""
    sigma = as_float64("conductivities", values, device)
    if sigma.shape[-1:] != (n_layers,):
        raise InputError(
            f"conductivities has shape {tuple(sigma.shape)} for {n_layers} layers; give one for "
            "each, from the brain outward, and none for the air"
        )
    if (sigma <= 0).any():
        place = tuple((sigma <= 0).nonzero()[0].tolist())
        raise InputError(
            f"the conductivity of layer {place[-1]} is {sigma[place]:g} S/m; it must be above 0"
        )
    return sigma


def result_dtype(*inputs: Any) -> torch.dtype:
    """float32 if every tensor among the inputs is, otherwise float64."""
    dtypes = {value.dtype for value in inputs if isinstance(value, Tensor)}
    return torch.float32 if dtypes == {torch.float32} else torch.float64


def show(point: Tensor) -> str:
    """A point, for a message."""
    return "({:.4g}, {:.4g}, {:.4g})".format(*point.tolist())


def refuse_sources(outside: Tensor, positions: Tensor, where: str) -> None:
    """Name the sources that are marked ``outside``, if there are any."""
    if outside.any():
        raise InputError(
            f"{_listed('source', outside, positions)} not inside {where}; drop them, or check "
            "that positions are in metres and in the head model's frame"
        )


def refuse_electrodes(distance: Tensor, electrodes: Tensor, radius: float) -> None:
    """Name the electrodes whose ``distance`` from the scalp is too large, if there are any."""
    far = distance > FARTHEST_ELECTRODE * radius
    if far.any():
        raise InputError(
            f"{_listed('electrode', far, electrodes)} up to {distance.max():.3g} m from the scalp, "
            f"where {FARTHEST_ELECTRODE * radius:.3g} m is the limit; check that electrodes are "
            "in metres and in the head model's frame"
        )


def _listed(noun: str, marked: Tensor, points: Tensor) -> str:
    indices = marked.nonzero()[:, 0].tolist()
    if len(indices) == 1:
        return f"{noun} {indices[0]}, at {show(points[indices[0]])}, is"
    shown = ", ".join(map(str, indices[:_MOST_LISTED])) + ", ..." * (len(indices) > _MOST_LISTED)
    return f"{len(indices)} {noun}s ({shown}), the first at {show(points[indices[0]])}, are"
