"""Differentiable, batched EEG methods for PyTorch."""

import importlib
import pkgutil
from types import ModuleType

__version__ = "0.1.0"

_SUBPACKAGES = tuple(
    item.name
    for item in pkgutil.iter_modules(__path__)
    if item.ispkg and item.name[0] != "_" and item.name not in ("cli", "configs")
)


def __getattr__(name: str) -> ModuleType:
    # Subpackages load on first use, so that ``eegtorch --help`` need not wait for torch.
    if name in _SUBPACKAGES:
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*_SUBPACKAGES, "__version__"]
