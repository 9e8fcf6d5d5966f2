"""The default models on a device, and models that are replayed from CUDA graphs."""

import contextlib
import copy

import lightning
import pytest
import torch
from torch import nn

from eegtorch import core, filters, models, spatial, spectral, training
from eegtorch._runtime.config import options
from eegtorch.core.numerics import graphs
from eegtorch.core.numerics.graphs import Captured
from eegtorch.errors import InputError
from eegtorch.training.engine._lightning import quiet_lightning
from tests.compare import assert_near, noise
from tests.default_models import SIZES, both_passes, default_model
from tests.device import ON_CUDA
from tests.launches import triton_kernels

# The interpreter would take minutes over all.
WITH_TRITON = SIZES if ON_CUDA else ["demo", "hospitals", "p300"]


def test_every_default_model_is_tested():
    def stages(name):
        return repr(training.compose_config([f"experiment={name}"]).model.stages.keys())

    others = set(options("experiment", None)) - set(SIZES)
    assert set(map(stages, others)) <= set(map(stages, SIZES))


@pytest.mark.parametrize("experiment", WITH_TRITON)
def test_a_default_model_gives_the_cpus_logits_and_gradients(experiment, device):
    model, x = default_model(experiment)
    x = x if ON_CUDA else x[:1]
    expected = both_passes(model, model, x)
    with triton_kernels():
        found = both_passes(model.to(device), model, x.to(device))
    for ours, theirs in zip(found, expected, strict=True):
        assert_near(ours, theirs, 1e-3 if ON_CUDA else 1e-4)


@pytest.mark.parametrize("experiment", SIZES)
def test_a_default_model_is_captured_for_prediction_and_for_training(experiment, device, replays):
    """One that waited for the device would warn. The stand-in launches no Triton kernel here."""
    model, x = default_model(experiment)
    captured, batches = Captured(model.to(device), model.__call__), x.to(device).split(4)[:3]
    with triton_kernels(dry=not ON_CUDA):
        for batch in batches:
            with torch.no_grad():
                found, expected = [captured(batch)], [model(batch)]
            found += both_passes(captured, model, batch)
            expected += both_passes(model, model, batch)
            for ours, theirs in zip(found, expected, strict=True):
                assert ours.shape == theirs.shape
                if ON_CUDA:
                    assert_near(ours, theirs, 1e-3)
        assert replays.call_count >= 5
        if len(found) > 2:
            replays.reset_mock()
            both_passes(Captured(model.train(), model.__call__), model, batches[0])
            assert replays.call_count == 1


def small_model(device):
    torch.manual_seed(0)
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


def trials(seed, device):
    return noise(4, 2, 24, seed=seed).float().to(device)


def test_a_captured_model_follows_its_input_and_its_parameters(device, replays):
    model, kept = small_model(device), []
    captured = Captured(model, model.__call__)
    with torch.no_grad(), triton_kernels():
        for seed in range(3):
            kept.append((captured(x := trials(seed, device)[:2]), model(x)))
            for parameter in model.parameters():
                parameter.data += 0.05
        assert_near(captured(x[:1]), model(x[:1]), 1e-5)
    assert replays.call_count == 2
    for found, expected in kept:  # no replay has overwritten an earlier result
        assert_near(found, expected, 1e-5)


@pytest.mark.usefixtures("as_auto")
@pytest.mark.parametrize("n_accumulated", [1, 3])
def test_captured_training_takes_the_same_steps(n_accumulated, device, replays):
    batches, found = [(trials(seed, "cpu"), torch.arange(4) % 2) for seed in range(6)], []
    settings = {"max_epochs": 1, "barebones": True, "accumulate_grad_batches": n_accumulated}
    for capture in (True, False):
        model = small_model(device)
        tuner = training.Tuner(model, capture=capture, optimizer=lambda p: torch.optim.SGD(p, 0.05))
        with quiet_lightning():
            trainer = lightning.Trainer(accelerator=device.type, devices=1, **settings)
            trainer.fit(tuner, torch.utils.data.DataLoader(batches, batch_size=None))
        found.append(torch.cat([value.flatten().float() for value in model.state_dict().values()]))
    assert replays.call_count == 6
    assert_near(*found, 1e-4)


def test_two_forward_passes_before_one_backward_pass_give_both_gradients(device, replays):
    model = small_model(device)
    found = [
        both_passes(lambda x, call=call: call(x) * call(x.flip(-1)), model, trials(0, device))
        for call in (Captured(model, model.__call__), model)
    ]
    assert replays.call_count == 1
    for ours, theirs in zip(*found, strict=True):
        assert_near(ours, theirs, 1e-4)


@pytest.mark.usefixtures("replays")
def test_a_gradient_that_a_graph_cannot_give_is_refused(device):
    model = small_model(device)
    captured = Captured(model, model.__call__)
    with pytest.raises(InputError, match="first derivatives only"):
        torch.autograd.grad(captured(trials(0, device)).sum(), model[-1].bias, create_graph=True)
    earlier = (captured := copy.deepcopy(captured))(trials(0, device)).sum()
    earlier.backward(retain_graph=True)
    captured(trials(1, device))
    with pytest.raises(InputError, match="after the next one has run"):
        earlier.backward()


def test_the_logarithm_of_a_large_matrix_is_captured_as_products(device, replays):
    x = spatial.covariance(noise(1, 70, 200)).float()
    captured = Captured(nn.Identity(), core.logm)
    with triton_kernels():
        found = [captured(scale * x.to(device)) for scale in (1, 2, 3)]
    assert replays.call_count == 2
    assert_near(found[2], core.logm(3 * x), 1e-5)


# The stand-in aborts the process at any exception in a backward pass.
@pytest.mark.parametrize("going_backward", [False, True][: 1 + ON_CUDA])
def test_a_wait_is_found_before_the_capture(going_backward, device, replays, monkeypatch):
    def waits(x):
        y = 2 * x
        if going_backward:
            y.register_hook(lambda grad: grad * grad.max().item())
        return y if going_backward else y * x.max().item()

    monkeypatch.setattr(graphs._Graph, "record", lambda _: pytest.fail("a capture was begun"))
    captured, x = Captured(nn.Identity(), waits), torch.ones(2).to(device).requires_grad_()
    with pytest.warns(RuntimeWarning, match="could not be captured"):
        captured(x)
    assert captured(x).tolist() == [2, 2]
    assert not torch.cuda.get_sync_debug_mode()


@pytest.mark.stand_in
@pytest.mark.usefixtures("replays")
def test_a_capture_that_fails_all_the_same_ends_the_run(device, monkeypatch):
    monkeypatch.setattr(graphs, "_refusing_waits", contextlib.nullcontext)
    x = torch.ones(2).to(device).requires_grad_()
    with pytest.raises(InputError, match="start again, and leave out capture"):
        Captured(nn.Identity(), lambda x: x * x.sum().item())(x)


def test_capture_is_refused_beside_compile():
    with pytest.raises(InputError, match="choose one"):
        training.Tuner(nn.Linear(2, 2), compile=True, capture=True)
