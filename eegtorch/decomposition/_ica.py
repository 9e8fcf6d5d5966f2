"""Independent components. The gradient is that of the optimum, whatever the way there."""

import warnings
from functools import partial
from typing import Any

import torch
from torch import Tensor

from eegtorch.core import full_precision, map_chunks
from eegtorch.core.checks import check_count, check_non_negative
from eegtorch.core.numerics.derivatives import first_order
from eegtorch.core.numerics.itemwise import itemwise, seeded
from eegtorch.core.numerics.safe import centred, divide, sqrt
from eegtorch.core.numerics.solving import conjugate_gradients
from eegtorch.decomposition._components import Components, arrange, count_components, unpack, whiten
from eegtorch.decomposition._unmixing import fixed_point, infomax_loss, log_cosh, quasi_newton

_MOST_STEPS = 200


@full_precision
def fastica(
    x: Tensor,
    n_components: int | None = None,
    *,
    max_iter: int = 200,
    tol: float = 1e-6,
    seed: int = 0,
) -> Components:
    """Independent components by symmetric FastICA.

    It finds uncorrelated sources that are as far from Gaussian as they can be. High-pass the signal
    first, at about 1 Hz. A warning says if it does not converge, as happens when several sources
    are nearly Gaussian. Gradients are those of the optimum, and do not depend on the iterations
    that led there.

    Args:
        x: Signal, ``(..., channel, time)``. It need not have full rank.
        n_components: How many principal components to keep and unmix; all if None.
        max_iter: The most iterations.
        tol: Stop when ``1 - cos(angle)`` is below this for the angle by which each filter turns in
            an iteration. 0 runs every iteration, and never waits for a GPU.
        seed: Seeds the random start.

    Returns:
        The components, with ``unmixing`` as ``(..., component, channel)`` and ``mixing`` as
        ``(..., channel, component)``.

    Example:
        A sine and a square wave are mixed into two channels, and their patterns are recovered.

        >>> import torch
        >>> from eegtorch import decomposition
        >>> time = torch.arange(2000) / 100
        >>> sources = torch.stack([2**0.5 * (7 * time).sin(), (3 * time).cos().sign()])
        >>> x = torch.tensor([[3.0, 1.0], [2.0, 2.0]]) @ sources
        >>> found = decomposition.fastica(x)
        >>> found.mixing.round()
        tensor([[3., 1.],
                [2., 2.]])
        >>> found.remove(x, [1]).std(-1).round()  # the sine alone is left
        tensor([3., 2.])
    """
    return _separate("fastica", x, n_components, max_iter, tol, seed)


@full_precision
def infomax(
    x: Tensor,
    n_components: int | None = None,
    *,
    extended: bool = True,
    max_iter: int = 500,
    tol: float = 1e-4,
    seed: int = 0,
) -> Components:
    """Independent components by Infomax: the sources of greatest likelihood.

    The plain form (Bell and Sejnowski, 1995) takes every source to have a peaked distribution. The
    extended form (Lee, Girolami and Sejnowski, 1999) also finds flat-topped sources, such as mains
    hum. High-pass the signal first, at about 1 Hz. A warning says if it does not converge.

    Args:
        x: Signal, ``(..., channel, time)``. It need not have full rank.
        n_components: How many principal components to keep and unmix; all if None.
        extended: Use the extended form.
        max_iter: The most iterations.
        tol: Stop when every entry of the relative gradient is smaller than this. 0 runs every
            iteration, and never waits for a GPU.
        seed: Seeds the random start.

    Returns:
        The components, with ``unmixing`` as ``(..., component, channel)`` and ``mixing`` as
        ``(..., channel, component)``.
    """
    return _separate("extended" if extended else "infomax", x, n_components, max_iter, tol, seed)


def _separate(
    method: str, x: Tensor, n_components: int | None, max_iter: int, tol: float, seed: int
) -> Components:
    count = count_components(x, n_components)
    check_count("max_iter", max_iter)
    check_non_negative("tol", tol)
    generator = torch.Generator().manual_seed(check_count("seed", seed, 0))
    start = seeded(
        partial(torch.randn, count, count, generator=generator, dtype=torch.float64, device="cpu")
    ).to(x)
    solve = (
        fixed_point if method == "fastica" else partial(quasi_newton, extended=method == "extended")
    )
    settled = []

    def iterate(z: Tensor, first: Tensor) -> tuple[Tensor, Tensor]:
        w, signs, done = solve(z, first, max_iter, tol)
        settled.append(done.all())
        return w, signs

    def apply(part: Tensor) -> Tensor:
        whitening, patterns = whiten(part, count)
        z = whitening.to(x.dtype) @ centred(part)
        alive = patterns.detach().abs().amax(1, keepdim=True) > 0
        pairs = alive & alive.mT
        eye = torch.eye(count, dtype=x.dtype, device=x.device)
        w, signs = itemwise(iterate, z.detach().nan_to_num(), torch.where(pairs, start, eye))
        w = _AtOptimum.apply(
            z, torch.where(pairs, w, eye), signs, pairs, method, bool(tol)
        ).double()
        w = divide(w, sqrt(w.square().sum(-1, keepdim=True)))
        return arrange(w @ whitening, patterns @ torch.linalg.inv_ex(w).inverse)

    packed = map_chunks(apply, x, item_ndim=2)
    if tol and x.numel() and not torch.stack(settled).all():
        warnings.warn(
            f"ICA did not converge in max_iter={max_iter}; raise it or tol, lower n_components, "
            "or pass more samples",
            stacklevel=4,
        )
    return unpack(packed, x)


class _AtOptimum(torch.autograd.Function):
    """``w`` as a function of ``z``: the loss of ``(I + E) w`` stays stationary in ``E``."""

    generate_vmap_rule = True

    @staticmethod
    def forward(
        z: Tensor, w: Tensor, signs: Tensor, pairs: Tensor, method: str, has_tol: bool
    ) -> Tensor:
        return w.clone()

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
        ctx.save_for_backward(*inputs[:4])
        ctx.options = inputs[4:]

    @staticmethod
    @first_order
    @full_precision
    def backward(ctx: Any, grad: Tensor) -> Any:
        (found,) = itemwise(partial(_pull, *ctx.options), grad, *ctx.saved_tensors)
        return found, None, None, None, None, None


def _pull(
    method: str, stop_early: bool, grad: Tensor, z: Tensor, w: Tensor, signs: Tensor, pairs: Tensor
) -> tuple[Tensor]:
    """The gradient for ``z``."""

    def allowed(e: Tensor) -> Tensor:
        return pairs * ((e - e.mT) / 2 if method == "fastica" else e)

    def loss(e: Tensor, z: Tensor) -> Tensor:
        y = (w + (e + e @ e / 2) @ w) @ z  # exp(E) to second order, whose log det is tr E
        if method == "fastica":
            return (signs * log_cosh(y).mean(-1, keepdim=True)).sum()
        return infomax_loss(y, signs, method == "extended").sum() - e.diagonal(0, 1, 2).sum()

    # Through torch.func, since autograd.grad cannot be called within its transforms.
    slope, zero, z = torch.func.grad(loss), torch.zeros_like(w), z.detach()
    curvature = torch.func.vjp(lambda e: slope(e, z), zero)[1]
    move = conjugate_gradients(
        lambda v: allowed(curvature(v)[0]),
        allowed,
        allowed(grad @ w.mT),
        min(_MOST_STEPS, 2 * w.shape[-1] ** 2),
        stop_early,
    )
    (pulled,) = torch.func.vjp(lambda z: slope(zero, z), z)[1](move)
    return (-pulled,)
