"""Each kernel on a batch that needs many programs, again and again, so that a race would show.

The batch is a few items over and over, and so the CPU computes the expected result of only those.
"""

import math
from functools import partial

import pytest
import torch
from torch import nn

from eegtorch import connectivity, core, decomposition, filters, forward, models, spatial, spectral
from eegtorch.core.numerics.linalg import eigenvalues
from eegtorch.kernels import gpu
from eegtorch.kernels._operation import Operation
from tests.compare import assert_near, noise
from tests.device import DEVICE, ON_CUDA
from tests.launches import portable_form, triton_kernels

N_ITEMS = 7  # odd, so that an offset which wraps around at a power of two lands on another item
N_VALUES, N_REPEATS = (2**24, 20) if ON_CUDA else (2**17, 2)


def bank():
    return filters.Butterworth([8, 13], [13, 30], 128, learnable=True)


def planted(x):
    factors = x[:, :, :2, 0] ** 2, x[:, 0, :, 1:3] ** 2, x[:, 1, :2].mT ** 2
    return torch.einsum("nir,njr,nkr->nijk", *factors) + 0.05 * x


def positive(x):
    return x @ x.mT / x.shape[-1]


def cp_error(x):
    return decomposition.parafac(x.detach(), 2, max_iter=20, tol=0).relative_error


# How to build it, the shape of an item, and what makes noise into an item.
OPERATORS = {
    "bank": (bank, (5, 301), torch.clone),
    "filter": (lambda: filters.Butterworth(1, 40, 128), (5, 1001), torch.clone),
    "long_rows": (lambda: filters.Butterworth(1, 40, 128), (200_003,), torch.clone),
    "bank_covariance": (
        lambda: models.Pipeline([bank(), models.BandsFirst(), spatial.Covariance(shrinkage=0.1)]),
        (61, 301),
        torch.clone,
    ),
    "fir": (lambda: filters.FIR(8, 30, 128, n_taps=65), (1001,), torch.clone),
    "morlet": (
        lambda: spectral.Morlet([20, 30], 128, output="power", decim=2, learnable=True),
        (1001,),
        torch.clone,
    ),
    "dwt": (lambda: spectral.DWT("db4", 5), (3001,), torch.clone),
    "plv": (connectivity.PLV, (19, 601), torch.clone),
    "logm": (lambda: core.logm, (61, 250), positive),
    "small_logm": (lambda: core.logm, (7, 50), positive),
    "eigenvalues": (lambda: lambda x: eigenvalues(x.detach()), (19, 80), positive),
    "burg": (lambda: lambda x: spectral.ar(x.detach(), 16).coefficients, (101,), torch.clone),
    "parafac": (lambda: cp_error, (21, 11, 150), planted),
}


def passes(operator, x):
    """The result and the input's gradient, by items, and the parameters' gradients an item."""
    leaves = [x.requires_grad_(), *(operator.parameters() if hasattr(operator, "training") else [])]
    y = operator(x)
    if not y.requires_grad:
        return [y], []
    upstream = noise(*y.shape[1:]).abs().to(y).expand_as(y)
    of_x, *others = torch.autograd.grad(y, leaves, upstream)
    return [y.detach(), of_x], [slope / len(x) for slope in others]


def prepared(name, dtype, device):
    build, shape, finish = OPERATORS[name]
    operator, items = build(), finish(noise(N_ITEMS, *shape)).to(device, dtype)
    return operator.to(device, dtype) if isinstance(operator, nn.Module) else operator, items


def check(name, dtype, n_values, n_repeats):
    with portable_form():
        expected, slopes = passes(*prepared(name, torch.float64, "cpu"))
    operator, items = prepared(name, dtype, DEVICE)
    n_copies, tolerance = math.ceil(n_values / items.numel()), 1e-4 if items.itemsize == 4 else 1e-9
    for shift in range(n_repeats):  # the items move, so that stale memory holds no right answer
        x = items.roll(shift, 0).expand(n_copies, *items.shape).flatten(0, 1).contiguous()
        found, shared = passes(operator, x)
        for ours, theirs in zip(found, expected, strict=True):
            copies = ours.unflatten(0, (n_copies, N_ITEMS))
            for extreme in (copies.amin(0), copies.amax(0)):
                assert_near(extreme, theirs.roll(shift, 0), tolerance)
        for ours, theirs in zip(shared, slopes, strict=True):
            assert_near(ours, theirs, 10 * tolerance)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64], ids=str)
@pytest.mark.parametrize("name", OPERATORS)
def test_every_item_of_a_large_batch_is_right_every_time(name, dtype):
    check(name, dtype, N_VALUES, N_REPEATS)


# Whether the backward pass fits in memory too.
HUGE = dict.fromkeys(["filter", "fir", "dwt", "plv"], True)
HUGE |= dict.fromkeys(["bank", "bank_covariance", "small_logm"], False)


@pytest.mark.huge
@pytest.mark.parametrize("name", HUGE)
def test_a_batch_of_over_2_to_the_31_values(name):
    """The cases need up to 62 GB each, so they run one at a time."""
    if not ON_CUDA or torch.cuda.mem_get_info()[1] < 70e9:
        pytest.skip("needs a CUDA device with 70 GB")
    try:
        with torch.set_grad_enabled(HUGE[name]):
            check(name, torch.float32, 2**31 + 2**22, 1)
    finally:
        torch.cuda.empty_cache()


def head_model(level, device):
    spheres = [forward.icosphere(level, radius) for radius in (0.08, 0.09)]
    surfaces = [forward.Surface(one.vertices.to(device), one.triangles) for one in spheres]
    given = surfaces[1].vertices[:9], 0.01 * noise(5, 3).to(device)
    return partial(forward.bem_gain, surfaces, [0.3, 0.1], *given)


def test_a_head_model_of_many_triangles_is_right_every_time():
    with portable_form():
        expected = head_model(2, "cpu")()
    for _ in range(N_REPEATS):
        assert_near(head_model(2, DEVICE)(), expected, 1e-9)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64], ids=str)
def test_these_cases_reach_every_triton_kernel_and_none_declines(dtype, monkeypatch):
    taken, by_triton = set(), Operation.by_triton

    def watched(operation, *arguments):
        outputs = by_triton(operation, *arguments)
        assert outputs is not None, operation.name
        taken.add(operation.name)
        return outputs

    monkeypatch.setattr(Operation, "by_triton", watched)
    with triton_kernels(dry=not ON_CUDA) as launches:
        for name in OPERATORS:
            passes(*prepared(name, dtype, DEVICE))
        forward._galerkin.couple(sphere := forward.icosphere(2), sphere, DEVICE)
    assert taken == set(gpu.MODULES)
    assert "_carry" in launches
