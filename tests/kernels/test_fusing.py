"""Kernels that are generated from torch functions, against those functions."""

import math

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from eegtorch import classifiers, connectivity, epilepsy, evoked, models, spatial, spectral
from eegtorch.kernels.internal import fused
from tests.compare import assert_near, noise
from tests.kernels.arguments import strided

pytest.importorskip("triton")
from eegtorch.kernels.gpu.indexing import flatten, unflatten, variable

FUNCTIONS = {
    "views": lambda x, w: x.mT.flatten(1).flip(1)[:, 2:] * x.flatten(1)[:, :-2] * w[0],
    "joins": lambda x, w: torch.cat([x[:, 1:], w.expand_as(x), -x[:, :1]], 1).mT.flatten(1)[
        :, 1:-1
    ],
    "reductions": lambda x, w: (x - x.mean(1, True)).amax(2) * x.amin((1, 2))[:, None] + w.sum(),
    "products": lambda x, w: (x @ x.mT).diagonal(dim1=1, dim2=2) + (x @ w).softmax(1),
    "functions": lambda x, w: (x * w).tanh() + x.asinh() * x.square().log1p() - (x / 9).expm1(),
    "choices": lambda x, w: torch.where(x > w, x.clamp(-0.5, 0.5), x % 0.7 * w).masked_fill(
        x < -1, 2
    ),
}


@pytest.mark.parametrize("name", FUNCTIONS)
@pytest.mark.parametrize(("shape", "layout"), [((3, 4, 5), "transposed"), ((1, 3, 301), "inset")])
def test_values_and_both_kinds_of_gradient(name, shape, layout, launches):
    function, found = FUNCTIONS[name], []
    function.__name__ = name
    for run in (fused(2)(function), function):
        x, w = (
            strided(noise(*shape), layout).requires_grad_(),
            noise(shape[2], seed=1).requires_grad_(),
        )
        y = run(x, w)
        found.append([y, *torch.autograd.grad(y, [x, w], noise(*y.shape, seed=2))])
    for ours, theirs in zip(*found, strict=True):
        assert_near(ours, theirs, 1e-12)
    assert {kernel for kernel, _ in launches} - {"_square"} == {name, f"{name}_backward"}


@given(
    st.lists(st.integers(1, 5), min_size=1, max_size=3),
    st.data(),
)
def test_simplified_indices_point_where_a_view_does(shape, data):
    size = math.prod(shape)
    whole = [
        d := data.draw(st.sampled_from([d for d in range(1, size + 1) if size % d == 0])),
        size // d,
    ]
    view = torch.arange(size).view(shape).permute(data.draw(st.permutations(range(len(shape)))))
    at = [variable(f"i{k}", n) for k, n in enumerate(view.shape)]
    row, column = unflatten(flatten(at, view.stride()), whole)
    grids = torch.meshgrid(*map(torch.arange, view.shape), indexing="ij")
    names = {f"i{k}": grid for k, grid in enumerate(grids)}
    assert (eval(str(row), names) == view // whole[1]).all()
    assert (eval(str(column), names) == view % whole[1]).all()


@pytest.mark.usefixtures("launches")
def test_small_and_special_values_in_float32():
    @fused(1)
    def special(x):
        each = x.abs().log1p(), x.tanh(), x.asinh(), x.clamp(min=0), x.amax(1, True).expand_as(x)
        return torch.stack(each, 1)

    x = torch.tensor([[0, 1e-30, -1e-9, 3e-4], [-0.7, 50, 1e30, math.inf], [1, math.nan, 2, 3]])
    torch.testing.assert_close(
        special(x), special.__wrapped__(x), rtol=1e-6, atol=0, equal_nan=True
    )


@pytest.mark.usefixtures("launches")
def test_second_derivatives_and_transforms_take_the_function_itself():
    @fused(1)
    def cubes(x):
        return (x**3).sum(-1)

    x = noise(2, 3).requires_grad_()
    (slope,) = torch.autograd.grad(cubes(x).sum(), x, create_graph=True)
    assert_near(torch.autograd.grad(slope.sum(), x)[0], 6 * x, 1e-12)
    assert_near(torch.vmap(torch.func.grad(cubes))(x), 3 * x**2, 1e-12)


def features():
    x = noise(6, 3, 5).abs()
    x[0, 1], x[1] = 0, 0
    return x


def signals(length=40):
    x = 1e-5 * noise(6, 3, length)
    x[0, 1] = 1e-5
    return x


def matrices():
    return spatial.covariance(noise(6, 3, 20))


STAGES = {
    "bank": (
        lambda: spectral.FilterBankPower(
            [2, 8], [8, 20], 64, concentration=True, relative=True, learnable=True
        ),
        signals,
    ),
    "norms": (lambda: epilepsy.WaveletNorms("db2", 2), lambda: signals() - 1e-5),
    "length": (epilepsy.LineLength, signals),
    "shape": (lambda: epilepsy.WaveShape(1), signals),
    "locking": (lambda: connectivity.BandLocking([2, 8], [8, 20], 64), signals),
    "burg": (lambda: spectral.ARSpectrum([9, 12], 64, order=9), signals),
    "levinson": (lambda: spectral.ARCoefficients(7, method="yule_walker"), signals),
    "clip": (evoked.SoftClip, signals),
    "oas": (lambda: spatial.Covariance(shrinkage="oas"), signals),
    "cca": (lambda: evoked.FilterBankCCA([8, 11], 64, n_harmonics=1, n_bands=0), signals),
    "log": (models.SoftLog, features),
    "pool": (models.ChannelPool, features),
    "context": (lambda: epilepsy.ContextPool(5, 2, width=4).eval(), lambda: features()[:, None]),
    "locality": (lambda: spatial.Locality(["C3", "Cz", "X"], learnable=True), matrices),
    "svm": (classifiers.SVM, lambda: noise(6, 5)),
}


@pytest.mark.parametrize("name", STAGES)
def test_a_stage_gives_what_its_portable_form_gives(name, launches, monkeypatch):
    build, make = STAGES[name]
    monkeypatch.setenv("EEGTORCH_KERNELS", "torch")
    stage, found = build().double(), []
    if hasattr(stage, "fit"):
        stage.fit(make(), torch.arange(6) % 3)
    for choice in ("triton", "torch"):
        monkeypatch.setenv("EEGTORCH_KERNELS", choice)
        y = stage(x := make()[:2].requires_grad_())
        slopes = torch.autograd.grad(y, [x, *stage.parameters()], noise(*y.shape))
        found.append([y, slopes[0], torch.cat([y.new_ones(1), *(s.flatten() for s in slopes[1:])])])
    for ours, theirs in zip(*found, strict=True):
        assert_near(ours, theirs, 1e-8)
    assert launches
