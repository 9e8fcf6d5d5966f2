"""Indices as sums of whole-number variables, so that most divisions are done before the kernel."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple


class Variable(NamedTuple):
    """Code whose value runs from 0 to ``size - 1``, wherever the mask holds."""

    code: str
    size: int


class Index(NamedTuple):
    """``start + sum of step * variable``."""

    start: int = 0
    terms: tuple[tuple[Variable, int], ...] = ()

    def __str__(self) -> str:
        """Its code."""
        parts = [v.code if step == 1 else f"{v.code} * {step}" for v, step in self.terms]
        return " + ".join(parts + [str(self.start)] * (self.start != 0 or not parts))

    def limits(self) -> tuple[int, int]:
        """The least and the greatest value."""
        reach = [step * (v.size - 1) for v, step in self.terms]
        return self.start + sum(min(0, r) for r in reach), self.start + sum(
            max(0, r) for r in reach
        )


def variable(code: str, size: int) -> Index:
    """An index of which only the range is known."""
    return Index(0, ((Variable(code, size), 1),) if size > 1 else ())


def flatten(indices: Iterable[Index], strides: Iterable[int], start: int = 0) -> Index:
    """The place in memory."""
    steps: dict[Variable, int] = {}
    for index, stride in zip(indices, strides, strict=True):
        start += index.start * stride
        for v, step in index.terms:
            steps[v] = steps.get(v, 0) + step * stride
    return Index(start, tuple(sorted(term for term in steps.items() if term[1])))


def unflatten(flat: Index, shape: Sequence[int]) -> tuple[Index, ...]:
    """The inverse of :func:`flatten`, for a dense tensor."""
    indices = [Index()] * len(shape)
    axes = [axis for axis, size in enumerate(shape) if size > 1]
    for axis in reversed(axes):
        flat, indices[axis] = (flat, flat) if axis == axes[0] else _divide(flat, shape[axis])
    return tuple(indices)


def _divide(index: Index, size: int) -> tuple[Index, Index]:
    rest = Index(index.start, tuple(term for term in index.terms if term[1] % size))
    least, most = rest.limits()
    if (whole := least // size) != most // size:
        quotient = variable(f"(({index}) // {size})", index.limits()[1] // size + 1)
        return quotient, variable(f"(({index}) % {size})", size)
    multiples = tuple((v, step // size) for v, step in index.terms if step % size == 0)
    return Index(whole, multiples), Index(index.start - whole * size, rest.terms)
