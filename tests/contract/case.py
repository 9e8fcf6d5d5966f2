"""How an operator is described to the contract suite."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import torch

from eegtorch.core import check_signal
from tests.compare import noise

SFREQ = 100.0
CHANNELS = ["C3", "Cz", "C4", "Pz"]
LABELS = torch.arange(24) % 2


@dataclass(frozen=True)
class Input:
    """Makes random items in microvolts, and those on which gradients tend to fail."""

    shape: tuple[int, ...] = (4, 90)
    matrices: bool = False  # covariances of signals of that shape
    structure: Callable = lambda: (
        0
    )  # added to every item, for methods that noise alone would not do for
    device: torch.device | str = "cpu"

    def make(self, *batch, seed=0):
        x = noise(*batch, *self.shape, seed=seed)
        # Unequal channels, or shrinkage would sit at its cap and show nothing.
        x = x * (torch.linspace(5, 15, self.shape[-2]).unsqueeze(1) if len(self.shape) > 1 else 10)
        return self._finish(x + self.structure())

    def in_volts(self, x):
        return x * (1e-12 if self.matrices else 1e-6)

    def degenerate(self):
        x = 10 * noise(6, *self.shape)
        row = -2 if len(self.shape) > 1 else -1
        x[0].select(row, 0).fill_(0)  # a flat channel
        x[1].select(row, 0).fill_(3)  # a constant one
        x[2] -= x[2].mean(row, keepdim=True)  # rank deficient
        x[3].select(row, 0).copy_(x[3].select(row, 1))
        x[4] = 0
        x = self._finish(x)
        if self.matrices:
            x[5] = torch.eye(x.shape[-1]).to(x)  # repeated eigenvalues
        return x

    def _finish(self, x):
        return (x @ x.mT / x.shape[-1] if self.matrices else x).to(self.device)


@dataclass(frozen=True)
class Worked:
    """An input and its output, worked out on paper or planted, for a method that has no peer.

    ``training`` is the set and the labels to fit on. ``build`` replaces the case's own.
    """

    x: Any
    expected: Any
    training: tuple | None = None
    build: Callable | None = None


@dataclass(frozen=True)
class Case:
    """One way to use a public operator.

    ``build`` returns the callable. ``reference`` computes the result for one item by other means,
    from NumPy arrays; if ``fitted`` it is also given the training set and its labels. Or it is
    None, and ``worked`` returns an example. The output scales as the input to the power ``degree``;
    None if it follows no such law.
    """

    name: str
    build: Callable
    reference: Callable | None
    input: Input = Input()
    degree: float | None = 1
    fitted: bool = False
    tolerance: float = 1e-9
    variant: str = ""
    worked: Callable[[], Worked] | None = None

    def __str__(self):
        return self.name + (self.variant and f"-{self.variant}")

    def on(self, device):
        return replace(self, input=replace(self.input, device=device))

    def training_set(self):
        return self.input.make(len(LABELS), seed=1), LABELS.to(self.input.device)

    def placed(self, operator):
        return operator.to(self.input.device) if isinstance(operator, torch.nn.Module) else operator

    def ready(self, dtype=torch.float64, convert=lambda x: x):
        operator = self.placed(self.build())
        if self.fitted:
            x, y = self.training_set()
            operator.fit(convert(x).to(dtype), y)
        return operator.to(dtype) if isinstance(operator, torch.nn.Module) else operator


def both(function, module, arguments, options, reference, **rest):
    """The cases of a function of ``x`` and of the module that takes its other arguments."""

    def name(item):
        return f"{item.__module__.split('.')[1]}.{item.__name__}"

    return [
        Case(
            name(function), lambda: lambda x: function(x, *arguments, **options), reference, **rest
        ),
        Case(name(module), lambda: module(*arguments, **options), reference, **rest),
    ]


def checked(function):
    """A case's ``build`` for a call that reshapes its input before the operator sees it."""

    def call(x):
        check_signal(x)
        return function(x)

    return lambda: call
