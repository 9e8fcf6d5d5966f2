"""Run a classifier over many trials."""

from typing import Any

import torch
from torch import Tensor, nn

from eegtorch.core.deferred import Deferred, values_of
from eegtorch.core.numerics.transfers import in_halves, uploaded
from eegtorch.models._batch_keys import rows_of


def takes_whole_sessions(module: nn.Module) -> bool:
    """Return whether a stage of it normalises by the other trials of the session."""
    known = getattr(module, "_takes_whole_sessions", None)  # a Model's spares each call the walk
    return any(map(takes_whole_sessions, module.children())) if known is None else bool(known)


def logits_of(
    module: nn.Module, x: Tensor | Deferred, device: torch.device, batch_size: int, **keyed: Any
) -> Tensor:
    """The output of ``module``, which is on ``device``, in eval mode: float64, on the CPU."""
    return logits_on(module, x, device, batch_size, **keyed).cpu().double()


@torch.no_grad()
def logits_on(
    module: nn.Module, x: Tensor | Deferred, device: torch.device, batch_size: int, **keyed: Any
) -> Tensor:
    """As :func:`logits_of`, but left on the device, so that nothing waits for it."""
    module.eval()
    if takes_whole_sessions(module):
        session = keyed.get("session", torch.zeros(len(x))).cpu()
        each = [(session == name).nonzero()[:, 0] for name in session.unique()]
        parts = [
            module(uploaded(values_of(x[rows]), device), **rows_of(keyed, rows, device))
            for rows in each
        ]
        return torch.cat(parts)[torch.cat(each).argsort().to(device)]
    found: list[Tensor] = []
    for k, batch in enumerate(x.split(batch_size)):

        def run(rows: Tensor, batch: Tensor = batch, start: int = k * batch_size) -> Tensor:
            some = batch if len(rows) == len(batch) else batch[rows]
            return module(uploaded(some, device), **rows_of(keyed, start + rows, device))

        found.append(in_halves(run, torch.arange(len(batch))))
    return torch.cat(found)
