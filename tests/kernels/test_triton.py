"""The Triton kernels' values and gradients: compiled on CUDA, or else in Triton's interpreter.

Each call also passes the kernel's own check. In the interpreter it may touch no memory beyond its
tensors.
"""

import math
import os

import numpy as np
import pytest
import pywt
import scipy.linalg
import scipy.signal
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from eegtorch import connectivity, core, decomposition, filters, forward, kernels, spectral
from eegtorch.kernels import gpu
from eegtorch.kernels._operation import OPERATIONS
from tests import compare
from tests.compare import array, assert_near
from tests.device import DEVICE, moved
from tests.kernels.arguments import ARGUMENTS, DIFFERENTIABLE, LAYOUTS, strided
from tests.kernels.test_properties import assert_within, both_ways, floors, in_float64, n_results
from tests.launches import portable_form

pytestmark = pytest.mark.usefixtures("launches")


def noise(*shape, seed=0):
    return compare.noise(*shape, seed=seed).to(DEVICE)


def portably(function, *arguments):
    with portable_form():
        return function(*arguments)


def assert_as_portable(name, arguments, layout="plain", n_leaves=None):
    operation, single = OPERATIONS[name], arguments[0].dtype == torch.float32
    counts = DIFFERENTIABLE[name] if n_leaves is None else n_leaves, n_results(name)
    on_host = [x.cpu() if torch.is_tensor(x) else x for x in in_float64(arguments)]
    values, gradients = portably(both_ways, operation.portable, on_host, *counts)

    def by_kernel(*given):
        outputs = operation.by_triton(*given)
        assert outputs is not None, "the kernel declined"
        return outputs

    first, *rest = moved(arguments)  # which closes any gaps in a tensor
    first = first if first.is_cpu else strided(first, layout)
    found, slopes = both_ways(by_kernel, [first, *rest], *counts, layout)
    least, least_gradients = floors(name, arguments)
    for ours, theirs in zip(found, values, strict=True):
        assert_within(ours, theirs, 1e-5 if single else 1e-10, least)
    for ours, theirs, floor in zip(slopes, gradients, least_gradients, strict=False):
        assert_within(ours, theirs, 1e-3 if single else 1e-8, floor)


def test_the_backend_is_named():
    assert kernels.backend(DEVICE) == "triton"


# The small ones among the C++ kernels' arguments, as the interpreter is slow and each variant takes
# seconds to compile. Large ones are in test_many_programs.py.
IS_SMALL = {
    "butterworth": lambda x, edges, order, kind, pad: x.shape[1] < 50 and order < 3,
    "bank_covariance": lambda x, *design: x.shape[2] < 60 and design[2] < 2,
    "convolution": lambda x, spectra, *_: spectra.shape[1] < 150,
    "phase_locking": lambda real, *_: real.shape[1] < 10,
    "matrix_function": lambda x, *_: x.shape[1] < 9,
    "eigenvalues": lambda x: x.shape[1] < 9,
    "dwt": lambda x, taps, *_: x.shape[1] < 300 and taps.shape[1] < 20,
    "dwt_transposed": lambda y, taps, *_: y.shape[1] < 300 and taps.shape[1] < 20,
    "autoregression": lambda digests, *_: digests.shape[2] < 12,
    "parafac": lambda x, *_: x.shape[1] < 33 and x.shape[2] < 33,
    "bem_layers": lambda tests, sources, *_: len(tests) + len(sources) <= 40,
    "bem_curls": lambda single, *_: single.numel() <= 1600,
}


def test_every_kernel_is_covered():
    assert set(IS_SMALL) == set(gpu.MODULES)


@pytest.mark.parametrize("name", IS_SMALL)
@settings(max_examples=int(os.environ.get("EEGTORCH_EXAMPLES", 25)) // 8)
@given(data=st.data())
def test_values_and_gradients_equal_the_portable_forms(name, data):
    arguments = list(data.draw(ARGUMENTS[name].filter(lambda a: len(a[0]) and IS_SMALL[name](*a))))
    n = OPERATIONS[name]._n_batched
    arguments[:n] = [x[:2] for x in arguments[:n]]
    if name == "bem_layers":
        arguments[0] = arguments[0][:7]
    if name == "parafac":
        arguments[4] = 6
    n_leaves = {
        "parafac": 0,
        "dwt": 1,
        "dwt_transposed": 1,
        "eigenvalues": 0,
        "autoregression": 0,
    }.get(name)
    # No kernel gives the gradient of a band-stop's cut-offs, and the fused one gives all or none.
    if name in ("butterworth", "bank_covariance") and arguments[3 + (name != "butterworth")] == 3:
        n_leaves = int(name == "butterworth")
    assert_as_portable(name, arguments, data.draw(LAYOUTS), n_leaves)


@pytest.mark.parametrize(
    ("band", "order", "kind", "length"),
    [
        ((0.5, 40), 4, "bandpass", 2500),
        ((8, 100), 3, "bandpass", 30),
        (100, 3, "lowpass", 2500),
        (0.5, 5, "highpass", 30),
        ((45, 55), 2, "bandstop", 30),
    ],
)
@pytest.mark.parametrize("zero_phase", [True, False])
def test_a_filter_equals_scipys(band, order, kind, length, zero_phase):
    x = (1e-5 * (noise(2, length) + 30 * zero_phase)).float()
    edges = {"lowpass": (None, band), "highpass": (band, None)}.get(kind, band)
    options = {"order": order, "zero_phase": zero_phase, "stop": kind == "bandstop"}
    sos = scipy.signal.butter(order, band, kind, fs=256, output="sos")
    run = scipy.signal.sosfiltfilt if zero_phase else scipy.signal.sosfilt
    assert_near(filters.butterworth(x, *edges, 256, **options), run(sos, array(x.double())), 2e-5)


@pytest.mark.parametrize(("kind", "pad", "length"), [(0, 6, 2100), (1, 0, 2100), (3, 9, 20)])
def test_a_filters_gradients_in_pieces_and_with_a_passed_offset(kind, pad, length, launches):
    edges = torch.tensor([[0.02, 0.1], [0.3, 0.45]]).double()
    assert_as_portable(
        "butterworth", (noise(1, length) + 1, edges, 1, kind, pad), n_leaves=1 + (kind < 3)
    )
    assert ("_carry" in launches) == (length > 2048)


@pytest.mark.parametrize("kind", range(3))
@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_every_design_has_the_portable_forms_gradient_in_its_cutoffs(order, kind, launches):
    """The bands are narrow and wide, and lie below and above half of Nyquist."""
    edges = torch.tensor([[0.02, 0.03], [0.01, 0.4], [0.3, 0.45]]).double()
    assert_as_portable("butterworth", (noise(1, 7), edges, order, kind, 0))
    assert "_gradient" in launches


@pytest.mark.parametrize(("kind", "pad", "n_components"), [(0, 6, 3), (2, 0, 0)])
def test_a_bank_with_its_covariance_never_stores_its_output(kind, pad, n_components, launches):
    x, edges = noise(2, 19, 33).float() + 1, torch.tensor([[0.02, 0.1], [0.3, 0.45]]).double()
    arguments = x, edges, noise(2, n_components, 19).float(), 1, kind, pad, 0.1
    assert_as_portable("bank_covariance", arguments)
    launches.clear()
    OPERATIONS["bank_covariance"](*moved(arguments))
    assert launches[-2 - bool(pad) :] == ["_design", *["_sweep"] * bool(pad), "_last_pass"]


@pytest.mark.parametrize(
    ("mode", "length"),
    [("symmetric", 9001), ("reflect", 3), ("periodic", 301), ("constant", 5), ("zero", 64)],
)
@pytest.mark.filterwarnings("ignore:Level value")
def test_the_dwt_equals_pywavelets_and_its_backward_is_its_transpose(mode, length):
    x = noise(1, length).requires_grad_()
    y = torch.cat(spectral.dwt(x, "db3", 3, mode=mode), -1)
    assert_near(y, np.concatenate(pywt.wavedec(array(x), "db3", mode, 3), -1), 1e-12)
    weights, other = noise(*y.shape, seed=1), noise(1, length, seed=2)
    changed = np.concatenate(pywt.wavedec(array(other), "db3", mode, 3), -1)
    (back,) = torch.autograd.grad(y, x, weights)
    assert float((back * other).sum()) == pytest.approx((array(weights) * changed).sum())


@pytest.mark.parametrize("output", ["power", "complex"])
@pytest.mark.parametrize("decim", [1, 3])
def test_morlet_with_the_gradients_of_its_frequencies(output, decim, launches):
    stage = spectral.Morlet([20, 30], 128, n_cycles=3, output=output, decim=decim, learnable=True)

    def run():
        y = stage.to(DEVICE, torch.float64)(x := noise(2, 70).requires_grad_())
        return y, *torch.autograd.grad((y + 1).abs().sum(), [x, stage.offset])

    for ours, theirs in zip(run(), portably(run), strict=True):
        assert_near(ours, theirs, 1e-10)
    assert {"_spread", "_crop", "_uncrop", "_correlate"} <= set(launches)


def test_locking_equals_its_definition_and_a_flat_channel_has_none():
    x = 1e-5 * noise(1, 4, 150)
    x[0, 2] = 3e-5
    phases = np.exp(1j * np.angle(scipy.signal.hilbert(array(x[0]))))
    expected = np.abs(phases @ phases.conj().T) / 150
    expected[2], expected[:, 2] = 0, 0
    assert_near(connectivity.plv(x.float())[0], expected, 1e-5)


@pytest.mark.parametrize(
    ("n", "dtype", "tolerance"), [(17, "float32", 1e-5), (6, "float64", 1e-12)]
)
def test_the_logarithm_equals_scipys_and_a_nan_spoils_only_its_own(n, dtype, tolerance):
    x = noise(2, n, 4 * n)
    x = (1e-10 * x @ x.mT).to(getattr(torch, dtype))
    x[1, 0, 0] = math.nan
    found = core.logm(x)
    values, vectors = scipy.linalg.eigh(array(x[0].double()))
    assert_near(found[0], vectors * np.log(values) @ vectors.T, tolerance)
    assert found[1].isnan().all()


@pytest.mark.parametrize("matrix", [torch.eye(4), torch.ones(4, 4), torch.zeros(4, 4)])
def test_repeated_and_vanishing_eigenvalues_give_finite_gradients(matrix):
    x = matrix.to(DEVICE, copy=True).requires_grad_()
    (slope,) = torch.autograd.grad(core.logm(x), x, torch.ones_like(x))
    assert slope.isfinite().all()
    assert_near(core.sqrtm(x) @ core.sqrtm(x) + 1, matrix + 1, 1e-5)


@pytest.mark.parametrize("nonnegative", [False, True])
def test_parafac_finds_planted_factors_and_stops_by_itself(nonnegative, launches):
    planted = [
        compare.noise(n, 2, seed=n).abs() * (1 + 9 * torch.eye(2).repeat(n // 2, 1))
        for n in (4, 4, 34)
    ]
    x = torch.einsum("ir,jr,kr->ijk", *planted).to(DEVICE)
    options = {"nonnegative": nonnegative, "tol": 1e-4}
    found = decomposition.parafac(x, 2, **options)
    assert found.converged
    assert found.relative_error < 1e-3
    assert found.n_iter == portably(lambda: decomposition.parafac(x, 2, **options)).n_iter
    assert launches[-1] == "_fit"


def test_a_head_models_gain(launches):
    surfaces = [forward.icosphere(0, 0.1)]
    arguments = surfaces, [0.3], surfaces[0].vertices[:3].to(DEVICE), 0.01 * noise(2, 3)
    assert_near(forward.bem_gain(*arguments), portably(forward.bem_gain, *arguments), 1e-9)
    assert {"_layers", "_close", "_curls"} <= set(launches)


def test_what_a_kernel_does_not_take_goes_to_the_portable_form_in_silence(launches):
    x = noise(1, 70)
    assert_near(
        filters.butterworth(x, 8, 30, 128, order=9),
        scipy.signal.sosfiltfilt(
            scipy.signal.butter(9, (8, 30), "band", fs=128, output="sos"), array(x)
        ),
        1e-9,
    )
    assert_near(core.logm(math.e * torch.eye(65).to(DEVICE)), torch.eye(65), 1e-6)
    assert set(launches) <= {"_square"}


@pytest.mark.filterwarnings("ignore:The .grad attribute of a Tensor that is not a leaf")
def test_opcheck():
    arguments = noise(2, 9).requires_grad_(), noise(2, 4), 2, 0
    report = torch.library.opcheck(OPERATIONS["dwt"].registered, arguments)
    assert set(report.values()) == {"SUCCESS"}
