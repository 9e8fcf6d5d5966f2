"""Each kernel against its portable form, which the contract suite holds to other libraries."""

import math

import pytest
import torch
from hypothesis import assume, given
from hypothesis import strategies as st

from eegtorch.kernels import cpu
from eegtorch.kernels._operation import OPERATIONS
from tests.compare import assert_near, noise
from tests.kernels.arguments import ARGUMENTS, DIFFERENTIABLE, LAYOUTS, OF_WEIGHTS_ALONE, strided

every_operation = pytest.mark.parametrize("name", ARGUMENTS)
BATCHED = [name for name in ARGUMENTS if not name.startswith("bem")]


def several(result):
    return [result] if torch.is_tensor(result) else list(result)


def both_ways(function, arguments, n_leaves, n_results, layout="plain"):
    """The results, then the gradients of the leading arguments."""
    leaves = [value.detach().requires_grad_() for value in arguments[:n_leaves]]
    results = several(function(*leaves, *arguments[n_leaves:]))[:n_results]
    if not leaves:
        return results, []
    upstream = [strided(noise(*y.shape, seed=7).to(y), layout) for y in results]
    return [y.detach() for y in results], list(torch.autograd.grad(results, leaves, upstream))


def n_results(name):
    return OPERATIONS[name]._n_results or 2


def in_float64(arguments):
    return [v.double() if torch.is_tensor(v) and v.is_floating_point() else v for v in arguments]


def floors(name, arguments):
    """The least peak that errors are relative to, of results and of each gradient.

    One sample of a filter's output, or one sum over all of them, may be small by chance.
    """
    peak = float(arguments[0].abs().max())
    if name == "butterworth":
        return peak, [1, peak * math.sqrt(arguments[0].numel())]
    return 0, [0, 0, 0]


@every_operation
@given(data=st.data())
def test_values_and_gradients_equal_the_portable_forms(name, data, monkeypatch):
    arguments, operation = data.draw(ARGUMENTS[name]), OPERATIONS[name]
    counts, layout = (DIFFERENTIABLE[name], n_results(name)), data.draw(LAYOUTS)
    assume(len(arguments[0]))
    monkeypatch.setenv("EEGTORCH_KERNELS", "torch")
    values, gradients = both_ways(operation.portable, in_float64(arguments), *counts)
    least, least_gradients = floors(name, arguments)
    single = arguments[0].dtype == torch.float32
    for width in cpu.LIBRARIES:
        monkeypatch.setenv("EEGTORCH_KERNELS", width)
        found, slopes = both_ways(operation, arguments, *counts, layout)
        for ours, theirs in zip(found, values, strict=True):
            assert_within(ours, theirs, 1e-5 if single else 1e-10, least)
        for ours, theirs, floor in zip(slopes, gradients, least_gradients, strict=False):
            assert_within(ours, theirs, 1e-3 if single else 1e-8, floor)


def assert_within(ours, theirs, tolerance, floor):
    assert ours.shape == theirs.shape
    if ours.numel() == 0:
        return
    assert (ours.cpu() - theirs).abs().max() <= tolerance * max(theirs.abs().max(), floor)


@pytest.mark.parametrize("name", BATCHED)
@given(data=st.data())
def test_an_item_gives_the_same_bytes_alone_and_beside_a_nan(name, data):
    arguments, operation = data.draw(ARGUMENTS[name]), OPERATIONS[name]
    assume(len(arguments[0]) > 1)
    n, whole = operation._n_batched, several(operation(*arguments))
    bad = data.draw(st.integers(0, len(arguments[0]) - 1))
    good = torch.arange(len(arguments[0])) != bad
    without = several(operation(*(value[good] for value in arguments[:n]), *arguments[n:]))
    spoilt = arguments[0].clone()
    spoilt[(bad, *[0] * (spoilt.ndim - 1))] = data.draw(st.sampled_from([math.nan, math.inf]))
    beside = several(operation(spoilt, *arguments[1:]))
    assert not all(part[bad].isfinite().all() for part in beside)
    for expected, alone, found in zip(whole, without, beside, strict=True):
        assert alone.equal(expected[good])
        assert found[good].equal(expected[good])


@pytest.mark.parametrize("name", BATCHED)
@given(data=st.data())
def test_an_empty_batch_gives_empty_results_and_no_gradient(name, data):
    arguments, operation = data.draw(ARGUMENTS[name]), OPERATIONS[name]
    n = operation._n_batched
    empty = [*(value[:0] for value in arguments[:n]), *arguments[n:]]
    results, gradients = both_ways(operation, empty, DIFFERENTIABLE[name], n_results(name))
    for result, full in zip(results, several(operation(*arguments)), strict=False):
        assert result.shape == (0, *full.shape[1:])
    assert not any(gradient.any() for gradient in gradients)


@every_operation
@given(data=st.data())
def test_the_bytes_do_not_depend_on_the_threads(name, data):
    arguments, operation = data.draw(ARGUMENTS[name]), OPERATIONS[name]
    assume(len(arguments[0]))
    n, copies = operation._n_batched, min(300, 1 + 50_000 // max(1, arguments[0].numel()))
    many = [*(torch.cat([value] * copies) for value in arguments[:n]), *arguments[n:]]
    before, found = torch.get_num_threads(), []
    try:
        for count in (1, 2):
            torch.set_num_threads(count)
            found.append(several(operation(*many)))
            backward = OPERATIONS.get(f"{name}_backward")
            if place := OF_WEIGHTS_ALONE.get(name):
                own = [*many[:place], many[place].detach().requires_grad_(), *many[place + 1 :]]
                found[-1] += torch.autograd.grad(operation(*own), own[place], found[-1][0])
            elif backward:  # the gradients that a kernel computes, and not torch
                found[-1] += both_ways(
                    operation, many, 1 + (name != "spatial_filter" and DIFFERENTIABLE[name] > 1), 1
                )[1]
    finally:
        torch.set_num_threads(before)
    assert all(a.equal(b) for a, b in zip(*found, strict=True))


@pytest.mark.parametrize("name", BATCHED)
@given(data=st.data())
def test_vmap_gives_what_a_loop_gives(name, data):
    arguments, operation = data.draw(ARGUMENTS[name]), OPERATIONS[name]
    assume(len(arguments[0]))
    place = data.draw(st.integers(0, DIFFERENTIABLE[name] - 1))

    def call(value):
        return operation(*arguments[:place], value, *arguments[place + 1 :])

    stack = torch.stack([arguments[place], 0.5 * arguments[place]], 1)
    looped = [
        torch.stack(parts)
        for parts in zip(*(several(call(v)) for v in stack.unbind(1)), strict=True)
    ]
    for found, expected in zip(several(torch.vmap(call, 1)(stack)), looped, strict=True):
        torch.testing.assert_close(found, expected, rtol=0, atol=0, equal_nan=True)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64], ids=str)
@pytest.mark.parametrize("n", [2, 5, 21, 64, 128])
def test_hard_spectra_are_decomposed_to_rounding(n, dtype):
    k, basis = torch.arange(n).double(), torch.linalg.qr(noise(n, n)).Q
    spectra = [k * 0, k * 0 + 1, k == 0, k % 2, 1 + 1e-7 * k, 10 ** (-30 * k / n), k - n // 2]
    graded, beside = (10 ** (-12 * k / n)).diag(), torch.ones(n - 1).double().diag(1)
    x = torch.stack(
        [
            *(basis * values @ basis.T for values in spectra),
            *(g @ basis * (1 + k) @ basis.T @ g for g in (graded, graded.flip(0, 1))),
            (k - n // 2).abs().diag() + beside + beside.T,  # Wilkinson's, with close pairs
            beside + beside.T,
            k.flip(0).diag(),
            torch.ones(n, n).double(),
        ]
    ).to(dtype)
    x = (x + x.mT) / 2
    _, values, vectors = OPERATIONS["matrix_function"](x, 2, True)
    tolerance = 100 * torch.finfo(dtype).eps
    for matrix, w, u in zip(x.double(), values.double(), vectors.double(), strict=True):
        assert_near(w, torch.linalg.eigvalsh(matrix), tolerance)
        assert_near(u @ u.T, torch.eye(n), tolerance)
        assert_near(u.T * w @ u, matrix, tolerance)
