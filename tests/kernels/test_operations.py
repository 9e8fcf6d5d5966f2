"""The kernels as operations of torch."""

import subprocess
import sys

import pytest
import torch
from hypothesis import Phase, find, given, settings
from hypothesis import strategies as st
from torch.utils._python_dispatch import TorchDispatchMode

from eegtorch import connectivity, epilepsy, filters, models, spatial, spectral
from eegtorch.errors import InputError
from eegtorch.kernels._operation import OPERATIONS
from tests.compare import assert_near, noise
from tests.kernels.arguments import ARGUMENTS, DIFFERENTIABLE, OF_WEIGHTS_ALONE
from tests.kernels.test_properties import both_ways, n_results
from tests.models.test_export import fitted


class Recorder(TorchDispatchMode):
    """Keeps the arguments of each of our operations."""

    def __init__(self):
        super().__init__()
        self.calls = {}

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        if func.namespace == "eegtorch":
            self.calls[func.overloadpacket.__name__] = args
        return func(*args, **(kwargs or {}))


def example(name):
    """Small arguments, with several items. Those of a backward kernel are caught on their way."""
    forward = name.removesuffix("_backward")
    quick = settings(max_examples=500, phases=[Phase.generate], derandomize=True, database=None)
    arguments = find(
        ARGUMENTS[forward],
        lambda a: (
            min(a[0].shape[0], a[0].shape[-1]) > 1
            and a[0].numel() < 3000
            and a[0].dtype == torch.float64
            and 1e-3 < a[0].abs().max() < 1e3
        ),
        settings=quick,
    )
    if name != forward:
        with Recorder() as recorder:
            if place := OF_WEIGHTS_ALONE.get(forward):
                arguments[place].requires_grad_()
                OPERATIONS[forward](*arguments).square().sum().backward()
            else:
                both_ways(
                    OPERATIONS[forward], arguments, DIFFERENTIABLE[forward], n_results(forward)
                )
        arguments = recorder.calls[name]
    return [value.detach() if torch.is_tensor(value) else value for value in arguments]


@pytest.mark.parametrize("name", OPERATIONS)
@pytest.mark.filterwarnings("ignore:The .grad attribute of a Tensor that is not a leaf")
def test_opcheck(name):
    arguments = example(name)
    for value in arguments[: DIFFERENTIABLE.get(name, 0)]:
        value.requires_grad_()
    if name == "parafac":
        arguments[4] = 1  # the checks trace every sweep of its backward pass
    report = torch.library.opcheck(OPERATIONS[name].registered, tuple(arguments))
    assert set(report.values()) == {"SUCCESS"}


@pytest.mark.parametrize("name", OPERATIONS)
def test_a_wrong_tensor_is_refused(name):
    arguments = example(name)
    for k, value in enumerate(arguments):
        if torch.is_tensor(value):
            for wrong in (value.half(), value.unsqueeze(0), value[..., :0]):
                with pytest.raises(InputError, match="give"):
                    OPERATIONS[name](*arguments[:k], wrong, *arguments[k + 1 :])


@pytest.mark.parametrize("name", OPERATIONS)
def test_any_other_size_or_number_runs_or_is_refused(name):
    """Under the sanitizers this shows that the checks let nothing through that reads astray."""
    arguments, outcomes = example(name), set()
    for k, value in enumerate(arguments):
        if torch.is_tensor(value):
            others = [value.narrow(axis, 0, n // 2) for axis, n in enumerate(value.shape)]
            others += [torch.cat([value, value], axis) for axis in range(value.ndim)]
            others += [value + 10_000, value - 10_000]
        else:
            others = [value + d for d in (-1000, -1, 1, 50)] if type(value) is int else []
        for other in others:
            try:
                OPERATIONS[name](*arguments[:k], other, *arguments[k + 1 :])
                outcomes.add("ran")
            except InputError:
                outcomes.add("refused")
    assert "ran" in outcomes
    assert "refused" in outcomes or name == "covariance"  # for which any shape will do


STAGES = {
    "butterworth": lambda: filters.Butterworth([4, 8], [8, 30], 100, learnable=True),
    "fixed": lambda: filters.Butterworth(None, 30, 100, zero_phase=False),
    "fir": lambda: filters.FIR(8, 30, 100, n_taps=21, learnable=True),
    "morlet": lambda: spectral.Morlet([15, 25], 100, n_cycles=3, output="power", learnable=True),
    "dwt": lambda: spectral.Multiresolution("db2", 2),
    "envelope": spectral.Envelope,
    "covariance": lambda: spatial.Covariance(shrinkage=0.1),
    "plv": connectivity.PLV,
}


def second_derivatives(stage, x):
    inputs = [x.requires_grad_(), *stage.parameters()]
    slopes = torch.autograd.grad(stage(x).sin().sum(), inputs, create_graph=True)
    return torch.autograd.grad(sum(slope.square().sum() for slope in slopes), inputs)


def forward_mode(stage, x):
    with torch.autograd.forward_ad.dual_level():
        dual = torch.autograd.forward_ad.make_dual(x, x.flip(-1))
        return [torch.autograd.forward_ad.unpack_dual(stage(dual)).tangent]


def gradient_of_each(stage, x):
    return [torch.vmap(torch.func.grad(lambda one: stage(one).sin().sum()))(x)]


def backward_through_vmap(stage, x):
    inputs = [x.requires_grad_(), *stage.parameters()]
    return torch.autograd.grad(torch.vmap(stage)(x).sin().sum(), inputs)


@pytest.mark.filterwarnings("ignore:There is a performance drop", "ignore:.*torch.jit.script")
@pytest.mark.parametrize("build", STAGES.values(), ids=STAGES)
@pytest.mark.parametrize(
    "use", [second_derivatives, forward_mode, gradient_of_each, backward_through_vmap]
)
def test_torchs_transforms_give_what_the_portable_form_gives(use, build, monkeypatch):
    found = use(build().double(), noise(2, 3, 70))
    monkeypatch.setenv("EEGTORCH_KERNELS", "torch")
    for ours, theirs in zip(found, use(build().double(), noise(2, 3, 70)), strict=True):
        assert_near(ours, theirs, 1e-8)


def test_an_exported_model_runs_without_eegtorch(tmp_path):
    model, x = fitted("motor", 8, 160, 1)
    torch.export.save(models.export(model), tmp_path / "model.pt2")
    torch.save((x, model(x).detach()), tmp_path / "answer.pt")
    program = """
import sys, torch
sys.modules["eegtorch"] = None
x, y = torch.load("answer.pt")
print(float((torch.export.load("model.pt2").module()(x) - y).abs().max() / y.abs().max()))
"""
    assert float(subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path)) < 1e-3


def test_a_fixed_filters_input_may_be_overwritten_before_the_backward_pass():
    x, stage = noise(3, 100).requires_grad_(), filters.Butterworth(8, 30, 100)
    y = x.clone()
    y += stage(y)
    assert_near(*(torch.autograd.grad(z.sum(), x)[0] for z in (y, x + stage(x))), 1e-12)


@pytest.mark.parametrize("branched", [False, True])
def test_a_bank_is_fused_with_its_readers_unless_one_is_watched(branched):
    readers = [
        spatial.Covariance(shrinkage=0.1),
        [spatial.CSP(2, learnable=True), spatial.LogVariance()],
    ]
    bank = filters.Butterworth([4, 8], [8, 30], 100, learnable=True)
    stages = [bank, models.BandsFirst(), models.Branches(readers) if branched else readers[0]]
    x = noise(6, 5, 90).requires_grad_()
    model, found, seen = (
        models.Pipeline(stages).double().fit(x.detach(), torch.arange(6) % 2),
        [],
        [],
    )
    for fused in (True, False):
        with Recorder() as recorder:
            y = model(x)
        assert ("bank_covariance" in recorder.calls) == fused
        found.append([y, *torch.autograd.grad(y.sin().sum(), [x, *model.parameters()])])
        readers[0].register_forward_hook(lambda *_: seen.append(True))
    assert seen == [True]
    for ours, theirs in zip(*found, strict=True):
        assert_near(ours, theirs, 1e-9)


def test_the_descriptors_kernels_run_unless_their_input_needs_a_gradient():
    x = 2e-5 * noise(3, 4, 600)
    encoder, found = epilepsy.FrameEncoder(96).double().fit(x), []
    of_weights, of_input = {"band_powers", "waveform"}, {"band_locking", "power_means"}
    for is_enabled, leaf, expected in (
        (False, x, of_weights | of_input),
        (True, x, of_weights | of_input),
        (True, x.clone().requires_grad_(), set()),
    ):
        with torch.set_grad_enabled(is_enabled), Recorder() as recorder:
            found.append(encoder(leaf).detach())
        assert recorder.calls.keys() & (of_weights | of_input) == expected
        assert_near(found[-1], found[0], 1e-9)


def test_a_lazily_negated_input_keeps_its_sign():
    x = noise(2, 60)
    negated = (1j * x).conj().imag
    assert negated.is_neg()
    assert_near(*(filters.butterworth(y, 8, 30, 100) for y in (negated, -x)), 0)


@pytest.mark.parametrize(("name", "place"), OF_WEIGHTS_ALONE.items())
@given(st.data())
def test_the_compiled_gradient_of_the_weights_alone_is_autograds(name, place, data):
    arguments = [v.double() if torch.is_tensor(v) else v for v in data.draw(ARGUMENTS[name])]
    weights = arguments[place] = arguments[place].detach().requires_grad_()
    if len(arguments[0]):
        y, expected = OPERATIONS[name](*arguments), OPERATIONS[name].portable(*arguments)
        with Recorder() as recorder:
            (found,) = torch.autograd.grad(y, weights, upstream := noise(*y.shape))
        assert f"{name}_backward" in recorder.calls
        assert_near(found, torch.autograd.grad(expected, weights, upstream)[0], 1e-9)
