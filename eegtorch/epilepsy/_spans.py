"""Events as ``(start, end)`` in seconds."""

from collections.abc import Iterable

Span = tuple[float, float]


def merged(spans: Iterable[Span], gap: float = 0.0) -> list[Span]:
    """The sorted union, with gaps shorter than ``gap`` closed too."""
    union: list[Span] = []
    for start, end in sorted(spans):
        if union and (start <= union[-1][1] or start - union[-1][1] < gap):
            union[-1] = union[-1][0], max(end, union[-1][1])
        else:
            union.append((start, end))
    return union
