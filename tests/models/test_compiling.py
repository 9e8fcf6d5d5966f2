"""``compile=true``, on the tests' device. ``EEGTORCH_COMPILE=all`` takes Inductor for every test.

Otherwise most tests trace both passes as Inductor would, and then run the graphs as they are.
"""

import os

import pytest
import torch

from eegtorch import data, filters, inference, models, training
from eegtorch.core.numerics.compiling import Compiled
from tests.compare import assert_near
from tests.contract.test_contract import CASES, total
from tests.default_models import SIZES, both_passes, default_model
from tests.device import DEVICE
from tests.files import read_table, write_edf
from tests.launches import portable_form, triton_kernels

# The compiler warns of its own deprecations, and of what it could do faster.
pytestmark = pytest.mark.filterwarnings(
    "ignore::DeprecationWarning", "ignore::FutureWarning", "ignore::UserWarning:torch.*"
)


@pytest.fixture
def graphs(request, monkeypatch):
    """Lists the operations of each graph that is compiled, and fails a graph that breaks."""
    found, compile = [], torch.compile
    generates = getattr(request, "param", None) or os.environ.get("EEGTORCH_COMPILE") == "all"

    def backend(graph, inputs):
        parts = [part for part in graph.modules() if hasattr(part, "graph")]
        found.append({str(node.target) for part in parts for node in part.graph.nodes})
        return torch._dynamo.lookup_backend("inductor" if generates else "aot_eager")(graph, inputs)

    monkeypatch.setattr(torch, "compile", lambda f: compile(f, backend=backend, fullgraph=True))
    torch.compiler.reset()
    return found


def kernels_in(graphs):
    return {name.split(".")[1] for graph in graphs for name in graph if name[:9] == "eegtorch."}


@pytest.mark.parametrize("experiment", SIZES)
def test_a_default_model_is_one_graph_with_the_same_logits_and_gradients(experiment, graphs):
    model, x = default_model(experiment)
    model, x = model.to(DEVICE), x[:5].to(DEVICE)
    found = both_passes(Compiled(model, model.forward), model, x)
    assert len(graphs) == 1
    for ours, theirs in zip(found, both_passes(model, model, x), strict=True):
        assert_near(ours, theirs, 1e-3)


# Those with a backward pass of their own, in Python.
OWN_BACKWARD = ["core.logm", "spatial.ReEig", "inverse.music", "decomposition.fastica"]


@pytest.mark.parametrize("case", [case for case in CASES if case.name in OWN_BACKWARD], ids=str)
def test_a_compiled_portable_form_keeps_its_gradient(case):
    operator, x = case.on(DEVICE).ready(), case.on(DEVICE).input.make(2).requires_grad_()
    with portable_form():
        found = [
            torch.autograd.grad(total(call(x) ** 2), x)[0]
            for call in (torch.compile(operator, backend="aot_eager"), operator)
        ]
    assert_near(*found, 1e-6)


# Each designs a stage at the call, or once failed in the compiler for another reason.
FUNCTIONS = """
    spectral.dwt spectral.multiresolution filters.resample filters.butterworth filters.fir
    filters.notch filters.gaussian spatial.laplacian epilepsy.lateralization evoked.erd
    decomposition.fastica
""".split()  # noqa: SIM905


@pytest.mark.parametrize(
    ("name", "backend"),
    [(name, "aot_eager") for name in FUNCTIONS] + [(name, "inductor") for name in FUNCTIONS[:3]],
)
def test_a_function_works_in_a_users_compiled_code(name, backend):
    case = next(case for case in CASES if case.name == name).on(DEVICE)
    function, x = case.ready(), case.input.make(2)
    torch.compiler.reset()
    compiled = torch.compile(function, backend=backend, fullgraph=name in FUNCTIONS[:7])
    assert_near(total(compiled(x) ** 2), total(function(x) ** 2), 1e-9)


def test_compiled_designs_with_other_settings_stay_apart():
    def two(x, high):
        return filters.butterworth(x, 4, high, 100), filters.butterworth(x, 8, high, 100)

    compiled, x = torch.compile(two, backend="aot_eager"), torch.randn(3, 200, device=DEVICE)
    for high in (20.0, 30.0, 40.0):
        assert_near(torch.stack(compiled(x, high)), torch.stack(two(x, high)), 1e-4)


def test_the_triton_kernels_stay_in_the_graph_for_any_batch_size(graphs):
    model, x = default_model("demo")
    expected, compiled = model(x[:4]), Compiled(model.to(DEVICE), model.forward)
    with triton_kernels() as launches, torch.no_grad():
        for size in (2, 3, 4):
            launches.clear()
            found = compiled(x[:size].to(DEVICE))
    assert len(graphs) == 2  # for the first size, and then for any
    assert kernels_in(graphs) >= {"bank_covariance", "matrix_function"}
    assert "_last_pass" in launches
    assert_near(found, expected, 1e-4)


@pytest.mark.parametrize("graphs", ["inductor"], indirect=True)
def test_the_detector_finds_the_same_through_inductor(graphs, tmp_path):
    file = write_edf(tmp_path / "day.edf", data.simulate_motor_imagery(n_trials=8))
    found = []
    for flag in (True, False):
        output, detector = tmp_path / str(flag), models.load("builtin:seizure").to(DEVICE)
        inference.predict_files(detector, file, output, compile=flag)
        found.append([float(row["sz"]) for row in read_table(output / "day_predictions.tsv")])
    assert "dwt" in kernels_in(graphs)
    assert_near(*found, 1e-4)


def test_compiled_training_and_prediction_give_the_same(graphs, own_folder, tmp_path):
    options = ["model=tangent", "data.n_subjects=1", "data.n_runs=2", "trainer.max_epochs=1"]
    options.append("trainer.validation_fraction=0")
    found = []
    for flag in (False, True):
        output = tmp_path / str(flag)
        training.train(
            training.compose_config([*options, f"trainer.compile={flag}", f"output={output}"])
        )
        n_graphs, model = len(graphs), models.load(output / "models/simulated-1").to(DEVICE)
        (table,) = inference.predict_files(model, own_folder / "p0/day0.edf", output, compile=flag)
        assert (len(graphs) > n_graphs > 0) == flag
        found.append([float(row["left"]) for row in read_table(table)])
    assert_near(*found, 1e-3)
