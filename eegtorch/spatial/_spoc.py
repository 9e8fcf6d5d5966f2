"""Source power comodulation."""

from typing import Self

import torch
from torch import Tensor

from eegtorch.core import check_signal, full_precision
from eegtorch.core.checks import check_targets
from eegtorch.spatial._csp import CSP


class SPoC(CSP):
    """Spatial filters whose output power varies most with a quantity (Dähne and colleagues, 2014).

    It is :class:`CSP` for regression, with the same arguments, ``filters`` and ``patterns``. With
    ``C`` the trials' mean covariance and ``Cz`` their mean weighted by the standardised target, the
    filters solve ``Cz w = l C w`` and are ranked by ``|l|``.
    """

    @torch.no_grad()
    @full_precision
    def fit(self, x: Tensor, y: Tensor | None = None) -> Self:
        """Fit on band-passed trials ``(trial, ..., channel, time)`` and a number for each."""
        check_signal(x, axes=("trial", "channel", "time"), min_samples=2)
        y = check_targets(x, y)
        trials, plain = self._covariances(x)
        total = trials.mean(0)
        whiten = self._whitening(total, plain if self.shrinkage else total, x.dtype)
        weighted = torch.tensordot((y - y.mean()) / (y.std(correction=0) * len(y)), trials, 1)
        values, vectors = torch.linalg.eigh(whiten.mT @ weighted @ whiten)
        order = values.abs().argsort(dim=-1, descending=True, stable=True)
        ranked = (whiten @ vectors).mT.take_along_dim(order.unsqueeze(-1), -2)
        return self._keep(ranked, whiten.shape[-1], total, x.dtype)
