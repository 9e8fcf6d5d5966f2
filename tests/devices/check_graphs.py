"""What the default models ask of a GPU, and their capture in graphs."""

import pytest
import torch
from torch import nn

from eegtorch import core, filters, models, spatial, spectral, training
from eegtorch.core.numerics.graphs import Captured
from eegtorch.errors import InputError
from tests.compare import assert_near, noise
from tests.devices import graphs_on_stand_in
from tests.devices.stand_in import LEDGER

pytest.importorskip("triton")
from tests.devices.triton_on_stand_in import EXPERIMENTS, default_model, interpreted


def test_every_default_model_is_counted():
    from eegtorch._runtime.config import options

    def stages(name):
        return repr(training.compose_config([f"experiment={name}"]).model.stages.keys())

    others = set(options("experiment", None)) - set(EXPERIMENTS)
    assert set(map(stages, others)) <= set(map(stages, EXPERIMENTS))


@pytest.mark.parametrize(
    ("experiment", "size"),
    [("demo", (3, 128, 0.4)), ("hospitals", (2, 96, 3)), ("p300", (3, 128, 1))],
)
def test_a_whole_model_gives_the_cpus_logits_and_gradients(experiment, size, device):
    model, x, _ = default_model(experiment, *size)

    def both_passes(model, x):
        y = model.eval()(x)
        slopes = torch.autograd.grad(y[:, 0].sum(), list(model.parameters()))
        return y, torch.cat([slope.flatten() for slope in slopes])

    expected = both_passes(model, x[:1])
    with interpreted():
        found = both_passes(model.to(device), x[:1].to(device))
    for ours, theirs in zip(found, expected, strict=True):
        assert_near(ours, theirs, 1e-4)


@pytest.fixture
def graphs():
    with graphs_on_stand_in.installed():
        yield


def small_model(device):
    stages = [
        filters.Butterworth(8, 30, 100, order=1, learnable=True),
        spectral.Morlet([20], 100, n_cycles=2, output="power", learnable=True),
        nn.Flatten(2),
        spatial.Covariance(shrinkage=0.1),
        spatial.TangentSpace(),
        nn.BatchNorm1d(3),
        nn.Linear(3, 2),
    ]
    return models.Pipeline(stages).fit(noise(8, 2, 24).float()).eval().to(device)


@pytest.mark.usefixtures("graphs")
def test_a_captured_model_follows_its_input_and_its_parameters_in_three_launches(device):
    model = small_model(device)
    captured = Captured(model, model.__call__)
    with torch.no_grad(), interpreted():
        for seed in range(3):
            x = noise(2, 2, 24, seed=seed).float().to(device)
            with LEDGER.fresh():
                found = captured(x)
            launches, waits = LEDGER.kernels.total(), LEDGER.waits.total()
            assert_near(found, model(x), 1e-5)
            for parameter in model.parameters():
                parameter.data += 0.05
        assert (launches, waits) == (3, 0)
        assert_near(captured(x[:1]), model(x[:1]), 1e-5)


@pytest.mark.usefixtures("graphs")
def test_captured_training_takes_the_same_steps_even_without_triton(device):
    found = []
    for capture in (True, False):
        torch.manual_seed(0)
        tuner = training.Tuner(model := small_model(device), capture=capture)
        optimizer, y = torch.optim.SGD(model.parameters(), 0.05), torch.arange(4).to(device) % 2
        for seed in range(3):
            x = noise(4, 2, 24, seed=seed).float().to(device)
            with LEDGER.fresh():
                optimizer.zero_grad()
                tuner._training_loss(x, y).backward()
                optimizer.step()
        assert (LEDGER.kernels.total() < 40 and not LEDGER.waits) == capture
        found.append(torch.cat([value.flatten().float() for value in model.state_dict().values()]))
    assert_near(*found, 1e-4)


@pytest.mark.usefixtures("graphs")
def test_the_logarithm_of_a_large_matrix_is_captured_as_products(device):
    x = spatial.covariance(noise(1, 70, 200)).float()
    captured = Captured(nn.Identity(), core.logm)
    with interpreted():
        found = [captured(scale * x.to(device)) for scale in (1, 2, 3)]
    assert LEDGER.kernels["graph"]
    assert_near(found[2], core.logm(3 * x), 1e-5)


@pytest.mark.usefixtures("graphs")
def test_a_model_that_waits_runs_without_a_graph(device):
    captured, x = Captured(nn.Identity(), lambda x: x * x.sum().item()), torch.ones(2).to(device)
    captured(x)
    with pytest.warns(RuntimeWarning, match="could not be captured"):
        captured(x)
    assert captured(2 * x).tolist() == [8, 8]


def test_capture_is_refused_beside_compile():
    with pytest.raises(InputError, match="choose one"):
        training.Tuner(nn.Linear(2, 2), compile=True, capture=True)
