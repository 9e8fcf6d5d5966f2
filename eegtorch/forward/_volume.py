"""Labelled voxel volumes."""

import warnings
from collections.abc import Sequence

import torch
import torch.nn.functional as F
from torch import Tensor

from eegtorch._runtime.capacity import check_memory
from eegtorch.core.checks import check_positive
from eegtorch.errors import InputError
from eegtorch.forward._inputs import Values, as_float64, show
from eegtorch.forward._surface import Surface, check_nested
from eegtorch.forward._triangles import ray_hits

_THIN, _POOR = 3.0, 0.2  # voxels; and a share of the best conductivity


class Volume:
    """A head as cubic voxels, each with a tissue label, for :class:`FEM` and :class:`FDM`.

    Args:
        labels: Each voxel's tissue as a whole number, ``(x, y, z)``. 0 is air, and tissues count
            from 1. Together the tissues must form one connected piece.
        spacing: Length of a voxel's edge in metres.
        origin: Position in metres of the centre of voxel ``(0, 0, 0)``.
    """

    def __init__(self, labels: Values, spacing: float, origin: Values = (0.0, 0.0, 0.0)) -> None:
        from scipy import ndimage

        values = as_float64("labels", labels)
        if values.ndim != 3 or (values < 0).any() or (values != values.round()).any():
            raise InputError(
                f"labels, of shape {tuple(values.shape)}, must be (x, y, z) and hold whole numbers "
                "from 0, which is air"
            )
        self.labels, self.spacing = values.long(), check_positive("spacing", spacing)
        # The surfaces, and the labels that they gave.
        self._source: tuple[list[Surface], Tensor] | None = None
        self.origin = as_float64("origin", origin, values.device).reshape(3)
        if spacing * max(values.shape) > 5:
            raise InputError(f"spacing={spacing:g} makes a head of over 5 m; give it in metres")
        if (pieces := ndimage.label(self.labels.cpu().numpy())[1]) != 1:
            raise InputError(
                f"the tissue forms {pieces} pieces that share no face, but current needs one; "
                "label the stray voxels as air"
            )

    def __repr__(self) -> str:
        """The size of the grid."""
        return f"Volume({tuple(self.labels.shape)} voxels of {self.spacing:g} m)"


def voxelize(surfaces: Sequence[Surface], spacing: float) -> Volume:
    """Turn nested surfaces into a volume of labelled voxels.

    The volume remembers the surfaces. Given one conductivity for each label, :class:`FEM` and
    :class:`FDM` then follow them within the voxels, which is far more accurate than a staircase.
    A warning is given if a layer is under a voxel thick.

    Args:
        surfaces: Closed, nested surfaces in metres, from the inner skull out to the scalp. There
            may be any number.
        spacing: Length of a voxel's edge in metres.

    Returns:
        The volume. Label 1 fills the first surface, label 2 the space between the first and the
        second, and so on. Label 0 is the air outside.
    """
    check_nested(surfaces)
    low, high = surfaces[-1].vertices.aminmax(dim=0)
    shape = [int(n) + 2 for n in (high - low) / check_positive("spacing", spacing)]
    check_memory(
        100.0 * shape[0] * shape[1] * shape[2], low.device, f"spacing={spacing:g} m", "raise it"
    )
    origin = (low + high - spacing * (low.new_tensor(shape) - 1)) / 2
    depth = torch.stack(
        [_inside((s.vertices - origin)[s.triangles] / spacing, shape) for s in surfaces]
    ).sum(0)
    leaks = torch.stack([(depth.roll(1, axis) - depth).abs() > 1 for axis in range(3)]).any(0)
    if leaks.any():
        warnings.warn(
            f"at spacing={spacing:g} m a layer is under a voxel thick, first near "
            f"{show(origin + spacing * leaks.nonzero()[0])}, and current leaks past it; lower "
            "spacing",
            stacklevel=2,
        )
    volume = Volume(torch.where(depth > 0, len(surfaces) + 1 - depth, 0), spacing, origin)
    volume._source = list(surfaces), volume.labels.clone()
    return volume


def warn_of_thin_barriers(labels: Tensor, sigma: Tensor, spacing: float) -> None:
    """Current finds the corners of a staircase. ``sigma`` is that of each voxel of tissue."""
    tissue = labels[labels > 0]
    sigma = sigma.detach() if sigma.ndim == 1 else sigma.detach().diagonal(0, 1, 2).amin(1)
    for label in tissue.unique().tolist():
        if sigma[tissue == label].mean() < _POOR * sigma.max():
            own = F.pad((labels == label).float(), (1,) * 6)
            # A smooth surface has two thirds of the area of its staircase, and a layer has two.
            area = sum(float(own.diff(dim=axis).abs().sum()) for axis in range(3)) / 3
            if (thickness := float(own.sum()) / area) < _THIN:
                warnings.warn(
                    f"label {label} conducts poorly and is about {thickness:.1f} voxels thick, so "
                    "the gain comes out too large, by 13 to 25 % at two voxels; lower the spacing "
                    f"to {spacing * thickness / _THIN:.2g} m or less, or give a "
                    "volume from voxelize one number for each label",
                    stacklevel=2,
                )


def _inside(corners: Tensor, shape: list[int]) -> Tensor:
    """By the parity of the crossings below each voxel. ``corners`` are in voxels."""
    column, height = crossings(corners)
    counts = column.new_zeros(shape[0], shape[1], shape[2] + 1)
    counts.index_put_(
        (*column.T, height.ceil().long()), torch.ones_like(column[:, 0]), accumulate=True
    )
    return counts.cumsum(2)[..., :-1] % 2


def crossings(corners: Tensor) -> tuple[Tensor, Tensor]:
    """Return where the grid's lines along the last axis meet triangles: columns and heights."""
    low, high = corners[..., :2].amin(1).floor().long(), corners[..., :2].amax(1).ceil().long()
    extent = high - low + 1
    counts = extent.prod(1)
    triangle = torch.repeat_interleave(counts)
    k = torch.arange(len(triangle), device=corners.device) - (counts.cumsum(0) - counts)[triangle]
    column = low[triangle] + torch.stack([k // extent[triangle, 1], k % extent[triangle, 1]], 1)
    # Rays are nudged off the grid, so that none runs exactly through an edge and counts twice.
    starts = F.pad(column + corners.new_tensor([1.2345e-5, 0.7071e-5]), (0, 1))
    height = ray_hits(corners[triangle], starts, corners.new_tensor([[0, 0, 1.0]]))
    return column[~height.isnan()], height[~height.isnan()]
