"""A traced graph in real numbers alone, with all that does not depend on its input worked out."""

import math
import operator
from typing import Any, NamedTuple

import torch
from torch import Tensor, fx, nn

from eegtorch.errors import InputError

# These do the same to the real and to the imaginary part.
_PARTWISE = frozenset(
    [
        "alias",
        "clone",
        "contiguous",
        "detach",
        "expand",
        "flatten",
        "flip",
        "mean",
        "movedim",
        "narrow",
        "neg",
        "permute",
        "reshape",
        "resolve_conj",
        "roll",
        "select",
        "slice",
        "squeeze",
        "sum",
        "transpose",
        "unflatten",
        "unsqueeze",
        "view",
    ]
)
_OF_TWO = frozenset(["add", "add_", "sub", "sub_", "copy_", "fill_"])


class _Complex(NamedTuple):
    real: Any
    imag: Any


class RealGraph(nn.Module):
    """Computes what ``graph`` does. Filters are designed here, and transforms are products."""

    def __init__(self, graph: Any) -> None:
        super().__init__()
        self._nodes, self._known = list(graph.graph.nodes), dict[fx.Node, Any]()
        interpreter = fx.Interpreter(graph)
        interpreter.env = self._known
        with torch.no_grad():
            for node in self._nodes:
                is_computed = node.op in ("get_attr", "call_function")
                if is_computed and all(one in self._known for one in node.all_input_nodes):
                    self._known[node] = interpreter.run_node(node)
        for node, value in self._known.items():
            if isinstance(value, Tensor) and any(user not in self._known for user in node.users):
                value = value.detach().resolve_conj()
                parts = torch.view_as_real(value) if value.is_complex() else value
                self.register_buffer(f"k_{node.name}", parts.clone().contiguous())

    def forward(self, x: Tensor) -> Tensor:
        """As the graph's."""
        values: dict[fx.Node, Any] = {}

        def value_of(node: fx.Node) -> Any:
            if node not in self._known:
                return values[node]
            if not isinstance(known := self._known[node], Tensor):
                return known
            held = getattr(self, f"k_{node.name}")
            return _Complex(*held.unbind(-1)) if known.is_complex() else held

        for node in self._nodes:
            if node.op == "placeholder":
                values[node] = x
            elif node not in self._known and "_assert" not in str(node.target):
                arguments, named = fx.node.map_arg((node.args, node.kwargs), value_of)
                if node.op == "output":
                    return arguments[0][0]
                values[node] = _call(node.target, arguments, named)
        raise AssertionError("a graph ends in its output")


def _call(target: Any, arguments: Any, named: Any) -> Any:
    name = getattr(target, "_opname", "")
    if name in ("fft_rfft", "fft_irfft", "fft_fft", "fft_ifft"):
        return _transform(name, *arguments, **named)
    if name == "view_as_complex":
        return _Complex(*arguments[0].unbind(-1))
    if name == "complex":
        return _Complex(*arguments)
    if target is operator.getitem or not any(isinstance(one, _Complex) for one in arguments):
        return target(*arguments, **named)
    z, rest = _split(arguments[0]), list(arguments[1:])
    if name in _PARTWISE or (name == "pad" and not any(rest[2:])):
        return _Complex(*(target(part, *rest, **named) for part in z))
    if name in _OF_TWO:
        pairs = zip(z, _split(rest[0]), strict=True)
        return _Complex(*(getattr(a, name)(b, **named) for a, b in pairs))
    if name in ("mul", "mul_", "div") and not isinstance(rest[0], _Complex | complex):
        return _Complex(*(getattr(part, name.rstrip("_"))(rest[0]) for part in z))
    if name in ("mul", "mul_"):
        w = _split(rest[0])
        return _Complex(z.real * w.real - z.imag * w.imag, z.real * w.imag + z.imag * w.real)
    if name in ("real", "imag"):
        return getattr(z, name)
    if name == "sym_size":
        return target(z.real, *rest)
    if name == "view_as_real":
        return torch.stack(list(z), -1)
    if name == "abs":
        return (z.real.double() ** 2 + z.imag.double() ** 2).sqrt().to(z.real.dtype)
    raise InputError(f"{name} of complex numbers is not translated")


def _split(value: Any) -> _Complex:
    if isinstance(value, _Complex):
        return value
    if isinstance(value, Tensor):
        return _Complex(value, torch.zeros_like(value))
    return _Complex(value.real, value.imag)


def _transform(name: str, x: Any, n: int | None = None, dim: int = -1, norm: Any = None) -> Any:
    parts = [part.movedim(dim, -1) for part in (x if isinstance(x, _Complex) else [x])]
    given, inverse = parts[0].shape[-1], name.startswith("fft_i")
    n = n or (2 * (given - 1) if name == "fft_irfft" else given)
    n_in = min(given, n // 2 + 1 if name == "fft_irfft" else n)
    n_out = n // 2 + 1 if name == "fft_rfft" else n
    scale = {"ortho": n**-0.5, "backward" if inverse else "forward": 1 / n}.get(
        norm or "backward", 1
    )
    # The file holds one period, from which the runtime makes the matrices as it loads.
    angles, rows = [math.tau * k / n for k in range(n)], torch.arange(n_in).unsqueeze(1)
    places = rows * torch.arange(n_out) % n
    cos, sin = (
        torch.tensor([sign * scale * wave(a) for a in angles], dtype=parts[0].dtype)[places]
        for wave, sign in ((math.cos, 1), (math.sin, 1 if inverse else -1))
    )
    real, *imag = (part[..., :n_in] for part in parts)
    if name == "fft_irfft":
        twice = torch.where((rows == 0) | (2 * rows == n), 1, 2).to(real.dtype)
        found = real @ (twice * cos) - imag[0] @ (twice * sin) if imag else real @ (twice * cos)
        return found.movedim(-1, dim)
    z = real @ cos, real @ sin
    if imag:
        z = z[0] - imag[0] @ sin, z[1] + imag[0] @ cos
    return _Complex(*(part.movedim(-1, dim) for part in z))
