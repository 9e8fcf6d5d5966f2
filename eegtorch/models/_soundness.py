"""Refuse a saved model that cannot be what it claims, before it costs time or gives an answer."""

import contextlib
import math
import threading
from collections.abc import Iterator, Mapping

from torch import Tensor, nn
from torch.nn.modules import module as hooks

from eegtorch.errors import InputError
from eegtorch.models._building import Context
from eegtorch.models._container import Container
from eegtorch.models._containers import Pipeline

_SLACK = 8  # a network may build layers that it then replaces


def check_values(weights: Mapping[str, Tensor]) -> None:
    """Raise if a weight is NaN, since every answer would be."""
    if spoilt := [name for name, tensor in weights.items() if tensor.isnan().any()]:
        raise InputError(f"{spoilt[0]} holds NaN; train the model again, with a lower trainer.lr")


@contextlib.contextmanager
def no_larger_than(weights: Mapping[str, Tensor]) -> Iterator[None]:
    """Raise as soon as this thread has built far more than the weights could fill."""
    thread, n_parts = threading.get_ident(), 5000 + _SLACK * len(weights)
    n_values = 10**7 + _SLACK * sum(tensor.numel() for tensor in weights.values())

    def count(_: nn.Module, name: str, part: object) -> None:
        nonlocal n_parts, n_values
        if threading.get_ident() == thread:
            is_sized = isinstance(part, Tensor) and not nn.parameter.is_lazy(part)
            n_parts, n_values = n_parts - 1, n_values - (part.numel() if is_sized else 0)  # type: ignore[attr-defined]
            if min(n_parts, n_values) < 0:
                raise InputError("its stages are far larger than its weights; copy it again")

    with (
        hooks.register_module_parameter_registration_hook(count),
        hooks.register_module_module_registration_hook(count),
    ):
        yield


def check_rate(module: nn.Module, sfreq: float | None) -> float | None:
    """Raise if a stage was built for another rate than reaches it. Return the rate after it."""
    own = vars(module).get("_built_from", ("", {}))[1].get("sfreq")
    own = module.sfreq if isinstance(module, Container) else own
    if sfreq and isinstance(own, int | float) and not math.isclose(own, sfreq, rel_tol=5e-3):
        raise InputError(
            f"its sfreq gives {type(module).__name__} {sfreq:g} Hz, but that was built for "
            f"{own:g} Hz; make them agree"
        )
    if isinstance(module, Container):
        for stage in module.stages.values():
            after = check_rate(stage, sfreq)
            sfreq = after if isinstance(module, Pipeline) else sfreq
        return sfreq if isinstance(module, Pipeline) else None
    is_ours = type(module).__module__.startswith("eegtorch.")  # another's may change the rate
    return Context(sfreq, None, None).after(module).sfreq if is_ours and sfreq else None
