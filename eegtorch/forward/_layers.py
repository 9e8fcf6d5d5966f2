"""Conductances that follow smooth boundaries through a grid, in place of a staircase.

A link between two nodes has the resistance of its tissues in series, which is exact for current
that crosses a layer. That cuts off the current that a good conductor carries along the boundary, so
what the link loses is given to the parallel links beside it that lie wholly in that conductor.
"""

from collections.abc import Sequence

import torch
import torch.nn.functional as F
from torch import Tensor

from eegtorch.forward._surface import Surface
from eegtorch.forward._volume import crossings

_AIR = 0.01  # of the scalp's conductivity, which keeps nodes just outside it in the network


def link_shares(
    surfaces: Sequence[Surface], origin: Tensor, spacing: float, shape: Sequence[int]
) -> Tensor:
    """Return each tissue's share of the link from each node to the next, with the air last.

    The result is ``(axis, tissue, x, y, z)``. ``origin`` is the position of the first node.
    """
    shares = []
    for axis in range(3):
        order = [(axis + 1) % 3, (axis + 2) % 3, axis]
        sizes, within = [shape[k] for k in order], []
        for surface in surfaces:
            corners = ((surface.vertices.detach() - origin) / spacing)[surface.triangles][
                ..., order
            ]
            within.append(_inside_share(corners, sizes).permute([order.index(k) for k in range(3)]))
        ends = torch.zeros_like(within[0])[None]
        shares.append(torch.stack(within).diff(dim=0, prepend=ends, append=ends + 1).clamp(min=0))
    return torch.stack(shares)


def _inside_share(corners: Tensor, shape: list[int]) -> Tensor:
    """The part of each link along the last axis that lies inside a closed surface."""
    column, height = crossings(corners)
    order = ((column[:, 0] * shape[1] + column[:, 1]) * shape[2] + height).argsort()
    column, height = column[order], height[order]
    sign = 1 - 2 * (torch.arange(len(height), device=height.device) % 2)  # in, out, in, out
    steps = height.new_zeros(*shape[:2], shape[2] + 1)
    for offset, part in ((0, 1 - height % 1), (1, height % 1)):
        steps.index_put_((*column.T, height.long() + offset), sign * part, accumulate=True)
    return steps.cumsum(2)[..., :-1].round(decimals=9)


def layered_conductances(shares: Tensor, numbers: Tensor, sigma: Tensor) -> tuple[Tensor, Tensor]:
    """Return the edges and the conductivities of all links, from those of the tissues."""
    edges, weights = [], []
    resistivities = 1 / torch.cat([sigma, _AIR * sigma[-1:]])
    for axis, own in enumerate(shares.to(sigma)):
        following = numbers.roll(-1, axis)
        is_link = (numbers >= 0) & (following >= 0)
        found = series = is_link / torch.tensordot(resistivities, own, 1)
        for share, conductivity in zip(own[:-1], sigma, strict=True):
            lost = share * conductivity * (1 - series / conductivity).clamp(min=0).square()
            is_whole = ((share == 1) & is_link).to(sigma)
            found = found + is_whole * _around(lost / _around(is_whole).clamp(min=1))
        edges.append(torch.stack([numbers[is_link], following[is_link]]))
        weights.append(found[is_link])
    return torch.cat(edges, 1), torch.cat(weights)


def _around(x: Tensor) -> Tensor:
    """Sum each entry with its 26 neighbours."""
    x = F.pad(x, (1,) * 6)
    for axis in range(3):
        x = x.unfold(axis, 3, 1).sum(-1)
    return x
