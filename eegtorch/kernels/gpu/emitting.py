"""Write a trace as the source of one Triton kernel, with one program for each item.

Values are worked out where they are used, a tile at a time, so the registers that a kernel needs do
not grow with the item. Reductions and costly shared values go through the item's own stretch of a
scratch buffer, with a barrier before they are read.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import count
from typing import NamedTuple

import torch
from torch import Tensor

from eegtorch.kernels.gpu.indexing import Index, flatten, unflatten, variable
from eegtorch.kernels.gpu.launching import block
from eegtorch.kernels.gpu.tracing import Value

_COSTLY = 40  # operations, beyond which a value that is used again is stored
_TILE = 256
_TOGETHER = 6  # results of one loop


class Source(NamedTuple):
    """A kernel's parameters: the inputs, their strides, the outputs, tables, and then scratch."""

    code: str
    tables: list[Tensor]
    scratch: dict[torch.dtype, int]
    n_warps: int


class _Place(NamedTuple):
    pointer: str
    start: int
    strides: Sequence[int]


def emit(name: str, results: list[Value], strides: list[Sequence[int]]) -> Source:
    """``strides`` are those of each input within an item."""
    return _Emitter(strides).kernel(name, results)


def _dense(shape: Sequence[int]) -> list[int]:
    return [math.prod(shape[k + 1 :]) for k in range(len(shape))]


def _type(dtype: torch.dtype) -> str:
    return "int1" if dtype == torch.bool else str(dtype).removeprefix("torch.")


def _in_order(results: list[Value]) -> list[Value]:
    """Every value, after its sources."""
    done: dict[Value, None] = {}
    waiting = list(results)
    while waiting:
        if missing := [source for source in waiting[-1].sources if source not in done]:
            waiting += missing
        else:
            done[waiting.pop()] = None
    return list(done)


def _to_store(values: list[Value]) -> dict[Value, int]:
    """The values that go through memory, each with the number of barriers before it."""
    uses: Counter[Value] = Counter()
    for value in values:
        for source in value.sources:
            is_spread = value.kind != "join" and math.prod(source.shape) < math.prod(value.shape)
            uses[source] += 1 + is_spread
    cost: dict[Value, int] = {}
    ready: dict[Value, int] = {}
    stored = {}
    for value in values:
        cost[value] = 1 + sum(cost[source] for source in value.sources)
        ready[value] = max((ready[source] for source in value.sources), default=0)
        if value.kind == "reduce" or (uses[value] > 1 and cost[value] > _COSTLY):
            stored[value] = ready[value]
            cost[value], ready[value] = 1, ready[value] + 1
    return stored


class _Emitter:
    def __init__(self, strides: list[Sequence[int]]) -> None:
        self._strides, self._names, self._largest = strides, count(), 1
        self._lines: list[str] = []
        self._places: dict[Value, _Place] = {}
        self._tables: dict[torch.dtype, list[Tensor]] = defaultdict(list)
        self._scratch: Counter[torch.dtype] = Counter()
        self._indent, self._known = "", dict[object, str]()

    def kernel(self, name: str, results: list[Value]) -> Source:
        outputs = [Value("map", r.shape, r.dtype, "{0}", (r,)) for r in results]
        stored = _to_store(_in_order(outputs))
        places = {y: _Place(f"y{k}", 0, _dense(y.shape)) for k, y in enumerate(outputs)}
        for value in stored:
            start, pointer = self._scratch[value.dtype], f"scratch_{_type(value.dtype)}"
            places[value] = _Place(pointer, start, _dense(value.shape))
            self._scratch[value.dtype] += math.prod(value.shape)
        rounds = stored | dict.fromkeys(outputs, max(stored.values(), default=-1) + 1)
        for turn in sorted(set(rounds.values())):
            self._lines += ["tl.debug_barrier()"] * (turn > 0)
            now = [value for value, its in rounds.items() if its == turn]
            self._round(now, places)
            self._places |= {value: places[value] for value in now}

        inputs = range(len(self._strides))
        steps = {f"x{k}": f"step{k}" for k in inputs}
        steps |= {f"y{k}": str(math.prod(y.shape)) for k, y in enumerate(outputs)}
        scratch = {f"scratch_{_type(dtype)}": str(n) for dtype, n in self._scratch.items()}
        parameters = [f"{prefix}{k}" for prefix in ("x", "step") for k in inputs]
        parameters += [f"y{k}" for k in range(len(outputs))]
        parameters += [*(f"table_{_type(dtype)}" for dtype in self._tables), *scratch]
        body = ["item = tl.program_id(0).to(tl.int64)"]
        body += [f"{pointer} += item * {step}" for pointer, step in (steps | scratch).items()]
        code = "\n    ".join([f"def {name}({', '.join(parameters)}):", *body, *self._lines])
        tables = [torch.cat(parts) for parts in self._tables.values()]
        return Source(code + "\n", tables, dict(self._scratch), block(self._largest // 32, 1, 4))

    def _round(self, values: list[Value], places: dict[Value, _Place]) -> None:
        """Values that are alike in shape share their loops, and so what they have in common."""
        alike = defaultdict(list)
        for value in values:
            alike[value.shape, value.sources[0].shape if value.kind == "reduce" else None].append(
                value
            )
        for (shape, whole), group in alike.items():
            for first in range(0, len(group), _TOGETHER):
                part = {value: places[value] for value in group[first : first + _TOGETHER]}
                self._loops(part, shape, whole)

    def _loops(
        self, places: dict[Value, _Place], shape: Sequence[int], whole: Sequence[int] | None
    ) -> None:
        folded = [n // kept for n, kept in zip(whole or shape, shape, strict=True)]
        n_kept, n_folded = math.prod(shape), math.prod(folded)
        width = block(n_folded, 1, _TILE if n_kept == 1 else max(32, _TILE // block(n_kept)))
        height = block(n_kept, 1, _TILE // width)
        self._largest = max(self._largest, height * width)
        self._indent, self._known = "", {}
        zero = self._let(f"tl.full(({height}, {width}), 0, tl.int32)")
        kept, mask = self._loop(n_kept, height, "[:, None]")
        at = self._axes(kept, shape)
        if whole is None:
            found = {value: self._compute(value, at, mask, zero) for value in places}
        else:
            found = self._reductions(list(places), at, mask, zero, folded, width)
        for value, (pointer, start, _) in places.items():
            self._line(f"tl.store({pointer} + {start} + {kept}, {found[value]}, {mask})")

    def _reductions(
        self,
        values: list[Value],
        at: Sequence[Index],
        mask: str,
        zero: str,
        folded: list[int],
        width: int,
    ) -> dict[Value, str]:
        neutral = {v: "0" if v.detail[0] == "sum" else 'float("-inf")' for v in values}
        totals = {
            v: self._let(f"tl.full({zero}.shape, {neutral[v]}, tl.{_type(v.dtype)})", fresh=True)
            for v in values
        }
        outside, known = self._indent, dict(self._known)
        step, inside = self._loop(math.prod(folded), width, "[None, :]")
        mask = self._let(f"{mask} & {inside}")
        at = [flatten(pair, (1, 1)) for pair in zip(at, self._axes(step, folded), strict=True)]
        for value, total in totals.items():
            term = self._read(value.sources[0], tuple(at), mask, zero)
            if value.detail[0] == "sum":
                self._line(f"{total} += tl.where({mask}, {term}, 0)")
            else:
                wins = f"{mask} & (({term} > {total}) | ({term} != {term}))"
                self._line(f"{total} = tl.where({wins}, {term}, {total})")
        self._indent, self._known = outside, known
        templates = {  # tl.max passes over a NaN, and torch does not
            "sum": "tl.sum({0}, 1)[:, None]",
            "amax": "(tl.max({0}, 1) + tl.sum(tl.where({0} != {0}, {0}, 0), 1))[:, None]",
        }
        return {v: self._let(templates[v.detail[0]].format(totals[v])) for v in values}

    def _loop(self, size: int, tile: int, axis: str) -> tuple[str, str]:
        """Open a loop, unless one tile will do. Returns the tile's index and its mask."""
        code = f"tl.arange(0, {tile}){axis}"
        if size > tile:
            first = f"v{next(self._names)}"
            self._line(f"for {first} in range(0, {size}, {tile}):")
            self._indent, code = self._indent + "    ", f"{first} + {code}"
        index = self._let(code)
        return index, self._let(f"{index} < {size}")

    def _axes(self, flat: str, shape: Sequence[int]) -> tuple[Index, ...]:
        indices = zip(unflatten(variable(flat, math.prod(shape)), shape), shape, strict=True)
        return tuple(variable(self._let(str(i)), n) if n > 1 else i for i, n in indices)

    def _line(self, code: str) -> None:
        self._lines.append(self._indent + code)

    def _let(self, code: str, fresh: bool = False) -> str:
        if code.isidentifier():
            return code
        if fresh or code not in self._known:
            self._known[code] = f"v{next(self._names)}"
            self._line(f"{self._known[code]} = {code}")
        return self._known[code]

    def _read(self, value: Value, at: tuple[Index, ...], mask: str, zero: str) -> str:
        """The name of a variable that holds ``value[at]``, where ``mask`` holds."""
        if value not in self._places and value.kind == "input":
            self._places[value] = _Place(f"x{value.detail}", 0, self._strides[value.detail])
        if value not in self._places and isinstance(value.detail, Tensor):
            parts, pointer = self._tables[value.dtype], f"table_{_type(value.dtype)}"
            self._places[value] = _Place(pointer, sum(map(len, parts)), _dense(value.shape))
            parts.append(value.detail.flatten())
        if value in self._places:
            pointer, start, strides = self._places[value]
            offset = flatten(at, strides, start)
            return self._let(f"tl.load({pointer} + ({zero} + {offset}), {mask}, 0)")
        if (key := (value, at, mask)) not in self._known:
            self._known[key] = self._compute(value, at, mask, zero)
        return self._known[key]

    def _compute(self, value: Value, at: tuple[Index, ...], mask: str, zero: str) -> str:
        if value.kind == "constant":
            number = value.detail if math.isfinite(value.detail) else f'float("{value.detail}")'
            return self._let(f"tl.full((1, 1), {number}, tl.{_type(value.dtype)})")
        if value.kind == "view":
            (start, strides), (source,) = value.detail, value.sources
            within = unflatten(flatten(at, strides, start), source.shape)
            return self._read(source, within, mask, zero)
        if value.kind == "join":
            return self._join(value, at, mask, zero)
        terms = []
        for source in value.sources:
            pairs = zip(at[len(at) - len(source.shape) :], source.shape, strict=True)
            terms.append(
                self._read(source, tuple(i if n > 1 else Index() for i, n in pairs), mask, zero)
            )
        return self._let(value.detail.format(*terms))

    def _join(self, value: Value, at: tuple[Index, ...], mask: str, zero: str) -> str:
        axis, starts = value.detail
        (least, most), found = at[axis].limits(), ""
        for source, start in zip(value.sources, starts, strict=True):
            size, index = source.shape[axis], flatten([at[axis]], [1], -start)
            if most < start or least >= start + size:
                continue
            inside = mask
            if least < start or most >= start + size:
                name = self._let(str(index))
                index = variable(name, size)
                inside = self._let(f"{mask} & ({name} >= 0) & ({name} < {size})")
            part = self._read(source, (*at[:axis], index, *at[axis + 1 :]), inside, zero)
            found = self._let(f"tl.where({inside}, {part}, {found})") if found else part
        return found
