"""The ``eegtorch`` command."""

from eegtorch.cli._main import main

__all__ = ["main"]
