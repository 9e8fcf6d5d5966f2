"""A Butterworth bank and the stages that read it, run as one kernel where that changes nothing."""

from collections.abc import Sequence

from torch import Tensor, nn

from eegtorch._torch_private import has_hooks
from eegtorch.core import full_precision
from eegtorch.filters import Butterworth
from eegtorch.kernels import internal as kernels
from eegtorch.models._layout import BandsFirst
from eegtorch.spatial import CSP, Covariance

_LARGEST = 2**18  # values in a trial, of which each thread holds several copies


def run_fused(
    front: Sequence[nn.Module], readers: Sequence[nn.Module], x: Tensor
) -> list[Tensor] | None:
    """What each of ``readers`` makes of the output of ``front``; None if they cannot be fused.

    ``front`` must be a bank and ``BandsFirst``, and the readers a ``Covariance`` and perhaps a
    ``CSP``. Bad input is left to the stages themselves, which say what is wrong.
    """
    kinds = [type(stage) for stage in (*front, *readers)]
    if kinds[:2] != [Butterworth, BandsFirst] or kinds[2:] not in (
        [Covariance],
        [Covariance, CSP],
        [CSP, Covariance],
    ):
        return None
    bank, estimate = front[0], readers[kinds.index(Covariance) - 2]
    assert isinstance(bank, Butterworth) and isinstance(estimate, Covariance)
    if (
        not (isinstance(x, Tensor) and x.ndim == 3 and kernels.bank_covariance.takes(x))
        or x.shape[1] * x.shape[2] > _LARGEST
        or not bank.bands.is_bank
        or len(bank._runs) > 1
        or bank._in_float64
        or x.shape[2] <= max(1, bank._pad(bank.bands.kinds[0]))
        or isinstance(estimate.shrinkage, str)
        or any(map(is_watched, (*front, *readers)))
    ):
        return None
    filters = x.new_empty(len(bank.bands), 0, x.shape[1])
    for reader in readers:
        filters = reader.filters(x) if isinstance(reader, CSP) else filters
    if filters.ndim != 3 or (filters.shape[0], filters.shape[2]) != (len(bank.bands), x.shape[1]):
        return None
    edges, *design = bank._for_kernels(x.device)[0]
    shrinkage = float(estimate.shrinkage or 0)
    covariance, filtered = _fused(x, edges, filters, *design, shrinkage)
    return [covariance if reader is estimate else filtered for reader in readers]


@full_precision
def _fused(*arguments: Tensor | float) -> tuple[Tensor, Tensor]:
    """The kernel's backward pass multiplies matrices in torch, which must not use TF32."""
    return kernels.bank_covariance(*arguments)


def is_watched(stage: nn.Module) -> bool:
    """Whether a hook, or a ``forward`` of its own, would miss the stage if it were not called."""
    return "forward" in stage.__dict__ or has_hooks(stage)


@kernels.bank_covariance.portable_form
@full_precision
def _bank_covariance(
    x: Tensor, edges: Tensor, filters: Tensor, order: int, kind: int, pad: int, shrinkage: float
) -> tuple[Tensor, Tensor]:
    bank, covariance = kernels.butterworth.portable, kernels.covariance.portable
    assert bank is not None and covariance is not None
    y = bank(x.flatten(0, 1), edges, order, kind, pad).unflatten(0, x.shape[:2]).transpose(1, 2)
    return covariance(y, shrinkage), filters @ y
