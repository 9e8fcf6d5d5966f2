"""Butterworth banks and their gradients, from the passes that ``cpu/butterworth.h`` sets out."""

import torch
from torch import Tensor

from eegtorch.kernels.gpu import Declined, sections
from eegtorch.kernels.gpu.launching import dense_rows
from eegtorch.kernels.gpu.sweeps import Signal, Sweeps


def extended(x: Tensor, n_bands: int, pad: int) -> Signal:
    """``(row, time)`` as every band's input."""
    return Signal(dense_rows(x).unsqueeze(1).expand(-1, n_bands, -1), pad, pad > 0, pad > 0)


def dc_of(x: Tensor, kind: int, pad: int) -> Tensor | None:
    """The first sample of each extended row, if the filter passes it and it was taken off."""
    passes = pad and kind in (sections.LOWPASS, sections.BANDSTOP)
    return torch.lerp(x[:, pad], x[:, 0], 2) if passes else None


def butterworth(x: Tensor, edges: Tensor, order: int, kind: int, pad: int, y: Tensor) -> None:
    """Each pass reads its input once, or for few long rows the first one twice."""
    sweeps = Sweeps(sections.design(edges, order, kind, x.dtype), len(x), x.shape[1] + 2 * pad)
    if pad:
        sweeps.there_and_back(extended(x, len(edges), pad), y, pad, dc_of(x, kind, pad))
    else:
        sweeps.run(extended(x, len(edges), 0), 1, y)


def butterworth_backward(
    grad: Tensor,
    x: Tensor,
    edges: Tensor,
    order: int,
    kind: int,
    pad: int,
    to_x: bool,
    of_x: Tensor,
    of_edges: Tensor,
) -> None:
    """The filter's transpose is the same passes in the other order."""
    to_edges, total = len(of_edges) > 0, grad.shape[2] + 2 * pad
    if to_edges and kind == sections.BANDSTOP:
        raise Declined
    grad, probes = dense_rows(grad), []
    sweeps = Sweeps(sections.design(edges, order, kind, grad.dtype), len(grad), total)
    direct = grad.sum(2) if pad and kind in (sections.LOWPASS, sections.BANDSTOP) else 0
    if to_edges and pad:
        y = grad.new_empty(*grad.shape[:2], total)
        forward = sweeps.there_and_back(extended(x, len(edges), pad), y, 0, None)
        probes.append(sweeps.probe(y, -1, grad, pad))
    elif to_edges:
        forward = sweeps.run(extended(x, len(edges), 0), 1)
    if pad:
        grad = sweeps.run(Signal(grad, pad), 1)
        grad[..., -1].sub_(grad.sum(2) - direct)
    if to_edges:
        probes.append(sweeps.probe(forward, 1, grad, 0))
        sections.gradient(edges, probes[0] + probes[1] if pad else probes[0], order, kind, of_edges)
    if to_x and pad:
        whole = sweeps.run(Signal(grad), -1)
        whole[..., 0].sub_(whole.sum(2) - direct)
        _fold(whole.sum(1), pad, of_x)
    elif to_x:
        torch.sum(sweeps.run(Signal(grad), -1), 1, out=of_x)


def _fold(whole: Tensor, pad: int, of_x: Tensor) -> None:
    """The transpose of the odd reflection."""
    before, after = whole[:, :pad], whole[:, -pad:]
    of_x.copy_(whole[:, pad:-pad])
    of_x[:, 0].add_(before.sum(1), alpha=2)
    of_x[:, -1].add_(after.sum(1), alpha=2)
    of_x[:, 1 : pad + 1].sub_(before.flip(1))
    of_x[:, -pad - 1 : -1].sub_(after.flip(1))
