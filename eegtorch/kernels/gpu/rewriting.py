"""Operations of torch in terms of the few that a fused kernel has.

Triton's interpreter lacks CUDA's library of functions, so those are built from ``exp`` and ``log``,
in Kahan's forms, which lose nothing near zero.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor


def _maximum(a: Tensor, b: Any) -> Tensor:
    return torch.where((a >= b) | (a != a), a, b)


def _minimum(a: Tensor, b: Any) -> Tensor:
    return torch.where((a <= b) | (a != a), a, b)


def _clamp(x: Tensor, least: Any = None, most: Any = None) -> Tensor:
    x = x if least is None else _maximum(x, least)
    return x if most is None else _minimum(x, most)


def _sign(x: Tensor) -> Tensor:
    return (x > 0).to(x.dtype) - (x < 0).to(x.dtype)


def _power(x: Tensor, exponent: float) -> Tensor:
    if exponent < 0:
        return torch.ones_like(x) / _power(x, -exponent)
    if exponent % 1 == 0.5:
        return _power(x, exponent - 0.5) * x.sqrt()
    if exponent % 1:
        return (x.log() * exponent).exp()
    if exponent < 2:
        return x.clone() if exponent else torch.ones_like(x)
    half = _power(x, exponent // 2)
    return half * half * x if exponent % 2 else half * half


def _log1p(x: Tensor) -> Tensor:
    rounded = 1 + x
    return torch.where((rounded == 1) | (x == math.inf), x, rounded.log() * (x / (rounded - 1)))


def _expm1(x: Tensor) -> Tensor:
    rounded = x.exp()
    near_zero = torch.where(rounded == 1, x, (rounded - 1) * (x / rounded.log()))
    return torch.where(x.abs() < 1, near_zero, rounded - 1)


def _tanh(x: Tensor) -> Tensor:
    less_one = _expm1(-2 * x.abs())
    return -_sign(x) * less_one / (less_one + 2)


def _asinh(x: Tensor) -> Tensor:
    size = x.abs()
    plain = _log1p(size + size * size / (1 + (1 + size * size).sqrt()))
    return _sign(x) * torch.where(size > 1e9, size.log() + math.log(2), plain)


def _mean(x: Tensor, axes: list[int] | None = None, keepdim: bool = False) -> Tensor:
    total = x.sum(axes, keepdim)
    return total / (x.numel() // total.numel())


def _softmax(x: Tensor, axis: int, _: bool) -> Tensor:
    weights = (x - x.amax(axis, True)).exp()
    return weights / weights.sum(axis, True)


def _placed(x: Tensor, shape: Sequence[int], axis: int, start: int) -> Tensor:
    """Among zeros."""
    zeros, start = x.new_zeros(shape), start + shape[axis] * (start < 0)
    before, _, after = zeros.tensor_split([start, start + x.shape[axis]], axis)
    return torch.cat([before, x, after], axis)


def _slice_backward(x: Tensor, shape: Sequence[int], axis: int, start: int, *rest: int) -> Tensor:
    if rest[-1] != 1:
        raise NotImplementedError("a fused function cannot differentiate a slice with a step")
    return _placed(x, shape, axis, start)


def _diagonal_backward(x: Tensor, shape: Sequence[int], offset: int, *axes: int) -> Tensor:
    if offset or sorted(axis % len(shape) for axis in axes) != [len(shape) - 2, len(shape) - 1]:
        raise NotImplementedError("a fused function can differentiate only the main diagonal")
    return torch.where(torch.eye(shape[-1], dtype=torch.bool), x.unsqueeze(-1), 0)


def _product(a: Tensor, b: Tensor) -> Tensor:
    return (a.unsqueeze(-1) * b.unsqueeze(-3)).sum(-2)


REWRITTEN: dict[str, Callable[..., Tensor]] = {
    "rsub": lambda a, b: -a + b,
    "addcmul": lambda x, a, b, value=1: x + a * b * value,
    "reciprocal": lambda x: _power(x, -1),
    "rsqrt": lambda x: torch.ones_like(x) / x.sqrt(),
    "pow": _power,
    "remainder": lambda a, b: a - (a / b).floor() * b,
    "sgn": _sign,
    "sign": _sign,
    "log1p": _log1p,
    "expm1": _expm1,
    "tan": lambda x: x.sin() / x.cos(),
    "tanh": _tanh,
    "tanh_backward": lambda grad, y: grad * (1 - y * y),
    "asinh": _asinh,
    "maximum": _maximum,
    "minimum": _minimum,
    "clamp": _clamp,
    "clamp_min": _maximum,
    "masked_fill": lambda x, mask, value: torch.where(mask, value, x),
    "isnan": lambda x: x != x,
    "logical_and": lambda a, b: a.bool() & b.bool(),
    "logical_or": lambda a, b: a.bool() | b.bool(),
    "mean": _mean,
    "amin": lambda x, *axes: -(-x).amax(*axes),
    "any": lambda x, *axes: (x != 0).float().sum(*axes) > 0,
    "linalg_vector_norm": lambda x, p=2, *axes: (x.abs() ** p).sum(*axes) ** (1 / p),
    "_softmax": _softmax,
    "_softmax_backward_data": lambda grad, y, axis, _: y * (grad - (grad * y).sum(axis, True)),
    "mm": _product,
    "bmm": _product,
    "mv": lambda a, b: (a * b).sum(-1),
    "stack": lambda parts, axis=0: torch.cat([x.unsqueeze(axis) for x in parts], axis),
    "slice_backward": _slice_backward,
    "select_backward": lambda x, shape, axis, at: _placed(x.unsqueeze(axis), shape, axis, at),
    "diagonal_backward": _diagonal_backward,
}
