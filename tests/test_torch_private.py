"""Each private part of torch that eegtorch uses. A failure names the part that changed."""

import ast
import inspect
import re
import weakref
from pathlib import Path

import pytest
import torch
from torch import nn
from torch.autograd import forward_ad
from torch.utils.flop_counter import FlopCounterMode

import eegtorch
from eegtorch import _torch_private as private

X = torch.ones(2)


def within(transform, question):
    """The answer to ``question(x)`` inside a transformed function."""
    answers = []
    transform(lambda x: answers.append(question(x)) or x.sum())(X)
    return answers[0]


def test_no_other_module_uses_one():
    def is_private(node):
        if isinstance(node, ast.ImportFrom):
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.Attribute):
            names = [ast.unparse(node)]
            if node.attr in ("_modules", "_parameters", "_buffers", "_forward_hooks", "_version"):
                return True
        else:
            return False
        return any(re.match(r"(torch|nn|F|forward_ad)(\.\w+)*\._[a-zA-Z]", name) for name in names)

    files = {
        file.name
        for file in Path(eegtorch.__file__).parent.rglob("*.py")
        if any(map(is_private, ast.walk(ast.parse(file.read_text("utf-8")))))
    }
    assert files == {"_torch_private.py"}


def test_each_has_a_test_here():
    used = {name for name, value in vars(private).items() if inspect.isfunction(value)}
    text = Path(__file__).read_text("utf-8")
    assert [name for name in used if name[0] != "_" and f"private.{name}" not in text] == []


def test_are_functorch_transforms_active():
    assert not private.is_transformed()
    assert within(torch.vmap, lambda _: private.is_transformed())


def test_get_interpreter_stack():
    assert not within(torch.vmap, lambda _: private.differentiates_by_transform())
    assert within(torch.func.grad, lambda _: private.differentiates_by_transform())


def test_forward_ad_current_level():
    assert not private.differentiates_by_transform()
    with forward_ad.dual_level():
        assert private.differentiates_by_transform()


def test_temporarily_clear_interpreter_stack():
    def draw(_):
        with private.outside_transforms():
            return torch.randn(3)  # which vmap would refuse

    assert within(torch.vmap, draw).shape == (3,)


@pytest.mark.filterwarnings("ignore:.*torch.jit.trace")
def test_is_tracing():
    def traced(function):
        return lambda x: torch.jit.trace(function, x)

    assert not private.is_jit_tracing()
    assert within(traced, lambda _: private.is_jit_tracing())


def test_dynamo_marked_constant():
    @private.constant_when_compiled
    def untraceable():
        return len(list(Path(__file__).parent.glob("conftest.py")))

    assert torch.compile(lambda x: x + untraceable(), backend="eager", fullgraph=True)(X)[0] == 2


def test_is_exporting_tells_export_from_compile():
    class Marked(nn.Module):
        def forward(self, x):
            return x + private.is_exporting()

    assert torch.compile(Marked(), backend="eager", fullgraph=True)(X)[0] == 1
    for strict in (False, True):
        assert torch.export.export(Marked(), (X,), strict=strict).module()(X)[0] == 2


def test_dispatch_keys():
    assert private.are_plain([X, nn.Parameter(X), 3])
    with torch.inference_mode():
        assert private.are_plain([X + 1])
    for unusual in (X.to("meta"), X.to_sparse(), (1j * X).conj().imag):
        assert not private.are_plain([X, unusual])


def test_dispatch_tls_local_include_set():
    assert not within(torch.vmap, lambda _: private.are_plain([]))
    with FlopCounterMode(display=False):
        assert not private.are_plain([])


def test_profiler_enabled():
    with torch.autograd.profiler.profile():
        assert not private.are_plain([])


def test_is_any_autocast_enabled():
    assert not private.is_any_autocast_enabled()
    with torch.autocast("cpu"):
        assert private.is_any_autocast_enabled()


@pytest.mark.parametrize(
    ("public", "name"),
    [
        (torch.backends.cuda.matmul, ("cuda", "matmul")),
        (torch.backends.cudnn.conv, ("cuda", "conv")),
        (torch.backends.mkldnn.matmul, ("mkldnn", "matmul")),
    ],
)
def test_fp32_precision_getter_and_setter(public, name):
    before = public.fp32_precision
    private.set_fp32_precision(*name, "ieee")
    assert public.fp32_precision == private.fp32_precision(*name) == "ieee"
    public.fp32_precision = before
    assert private.fp32_precision(*name) == before


def test_sequence_nr():
    early = nn.Parameter(X) * 2
    number = private.next_node_number()
    assert private.node_number(early.grad_fn) < number <= private.node_number(early.exp().grad_fn)


def test_execution_engine_queue_callback():
    held = []

    def hook(_):
        private.hold_until_backward_ends(callback := lambda: None)
        held.append(weakref.ref(callback))
        del callback
        assert held[0]() is not None
        raise KeyError

    y = nn.Parameter(X).sum()
    y.register_hook(hook)
    with pytest.raises(KeyError):
        y.backward()
    assert held[0]() is None


@pytest.mark.parametrize("kind", ["forward", "forward_pre", "full_backward", "full_backward_pre"])
def test_the_hooks_of_a_module(kind):
    module = nn.Identity()
    of_all = getattr(nn.modules.module, f"register_module_{kind}_hook")
    for register in (getattr(module, f"register_{kind}_hook"), of_all):
        with register(print):
            assert private.has_hooks(module)
        assert not private.has_hooks(module)


def test_modules():
    assert list(private.children_by_name(nn.Sequential(*[nn.ReLU()] * 2))) == ["0", "1"]


def test_dropout_nd_and_batch_norm():
    layers = nn.Dropout2d(), nn.BatchNorm1d(1), nn.LayerNorm(1)
    assert list(map(private.is_dropout_or_batch_norm, layers)) == [True, True, False]


@pytest.mark.parametrize(
    ("method", "leading"),
    [
        ("_apply", ["fn", "recurse"]),
        ("_save_to_state_dict", ["destination", "prefix", "keep_vars"]),
        ("_load_from_state_dict", ["state_dict", "prefix", "local_metadata"]),
    ],
)
def test_the_methods_of_a_module_that_stages_override(method, leading):
    assert list(inspect.signature(getattr(nn.Module, method)).parameters)[1:4] == leading


def test_the_metadata_of_a_state_dict():
    assert "" in nn.Identity().state_dict()._metadata
