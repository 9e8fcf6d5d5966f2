"""Every case of the contract suite, and the hazards that only a second device shows."""

from concurrent.futures import ThreadPoolExecutor

import pytest
import torch
from torch import nn

from eegtorch import classifiers, filters, forward, inverse, models, spatial
from tests.compare import assert_near, noise
from tests.contract.test_contract import CASES, parameters, total
from tests.device import ON_CUDA
from tests.devices.stand_in import LEDGER


@pytest.mark.stand_in
def test_the_stand_in_has_values_and_cudas_rules(device):
    x = torch.arange(4.0).to(device)
    with LEDGER.fresh():
        assert (x @ x * torch.tensor(2.0)).item() == 28
    assert (LEDGER.kernels.total(), LEDGER.waits.total()) == (2, 1)
    with pytest.raises(RuntimeError, match="on one device"):
        x + torch.ones(4)


@pytest.mark.parametrize("form", ["torch", "triton"] if ON_CUDA else ["torch"])
@pytest.mark.parametrize("case", CASES, ids=str)
def test_fits_values_and_gradients_are_the_cpus(case, form, device, monkeypatch):
    results = []
    for where in ("cpu", device):
        monkeypatch.setenv("EEGTORCH_KERNELS", "torch" if where == "cpu" else form)
        torch.manual_seed(0)
        operator = case.build()
        if isinstance(operator, nn.Module):
            operator.to(where)
        if case.fitted:
            operator.fit(*(part.to(where) for part in case.training_set()))
        operator = operator.double() if isinstance(operator, nn.Module) else operator
        x = case.input.make(2).to(where).requires_grad_()
        y = operator(x)
        assert y.device == x.device
        results.append([y, *torch.autograd.grad(total(y**2), [x, *parameters(operator).values()])])
    rounding = 1e-13 * float(results[0][0].detach().abs().max() ** 2)  # where a gradient is truly 0
    for expected, found in zip(*results, strict=True):
        if max(expected.abs().max(), found.cpu().abs().max()) > rounding:
            assert_near(found, expected, 1e-6)


@pytest.fixture
def tf32():
    before, torch.backends.cuda.matmul.fp32_precision = (
        torch.backends.cuda.matmul.fp32_precision,
        "tf32",
    )
    yield
    assert torch.backends.cuda.matmul.fp32_precision == "tf32"
    torch.backends.cuda.matmul.fp32_precision = before


@pytest.mark.usefixtures("tf32")
def test_tf32_changes_no_value_and_no_gradient(device):
    """It would leave an error of about 3e-4."""
    found = []
    for where, dtype in ((device, torch.float32), ("cpu", torch.float64)):
        x = noise(4, 64, 512).to(where, dtype).requires_grad_()
        y = spatial.covariance(x)
        found.append([y, *torch.autograd.grad(y, x, noise(4, 64, 64).to(y))])
    for ours, theirs in zip(*found, strict=True):
        assert_near(ours, theirs, 1e-5)


@pytest.mark.stand_in
@pytest.mark.usefixtures("tf32")
def test_tf32_stays_off_under_threads_and_going_backward(device):
    band, x = (
        filters.Butterworth(8, 30, 100, learnable=True).to(device),
        noise(4, 3, 200).float().to(device),
    )
    with LEDGER.fresh(), ThreadPoolExecutor(4) as pool:
        for found in list(pool.map(lambda _: spatial.covariance(band(x)), range(8)))[:2]:
            found.square().sum().backward()
    assert LEDGER.kernels["bmm"] > 100
    assert not LEDGER.in_tf32
    with LEDGER.fresh():  # a user's own products keep it
        (x.requires_grad_() @ x.mT).sum().backward()
    assert LEDGER.in_tf32.total() == 3


@pytest.mark.parametrize("padding", ["reflect", "edge"])
def test_the_gradient_of_padding_takes_any_number_of_rows(padding, device):
    stage, found = filters.FIR(None, 30, 100, n_taps=5, padding=padding), []
    for where in (device, "cpu"):
        x = noise(70_000, 8).float().to(where).requires_grad_()
        found += torch.autograd.grad(stage(x).square().sum(), x)
    assert_near(*found, 1e-5)


def test_stages_given_as_modules_follow_the_data(device):
    x, y = noise(20, 3, 50).float(), torch.arange(20) % 2
    stages = [
        filters.Butterworth(8, 30, 100, learnable=True),
        spatial.LogVariance(),
        nn.Linear(3, 2),
    ]
    pipeline = models.Pipeline(stages)
    expected = pipeline.fit(x, y)(x)
    assert_near(pipeline.fit(x.to(device), y)(x.to(device)), expected, 1e-4)


def test_logistic_regression_is_solved_on_the_device(device):
    y, n_features, C = torch.arange(60) % 7 % 3, 4, 1.0
    x = noise(60, n_features) + y[:, None] * noise(n_features, seed=1) / 2
    peer, ours = (classifiers.LogisticRegression(C=C, class_weight="balanced") for _ in range(2))
    with LEDGER.fresh():
        ours.fit(x.to(device), y.to(device))
    assert not [wait for wait, where in LEDGER.waits if wait == "download" and "logistic" in where]
    new = noise(9, n_features, seed=2)
    assert_near(ours(new.to(device)), peer.fit(x, y)(new), 1e-4)


def test_music_scans_more_sources_than_one_eigh_takes(device):
    gain = noise(8, 33_000, 3)
    data = gain[:, 32_500] @ noise(3, 1, seed=1) @ noise(1, 20, seed=2) + 1e-6 * noise(
        8, 20, seed=3
    )
    assert inverse.music(gain.to(device), data.to(device), 1).argmax() == 32_500


def test_a_list_of_conductivities_may_hold_a_device_tensor(device):
    surfaces, _ = forward.template_head(2)
    electrodes, sources = (
        forward.template_electrodes(["C3", "Cz", "C4"]),
        surfaces[0].vertices.mean(0)[None],
    )
    found = []
    for where in ("cpu", device):
        skull = torch.tensor(0.01, dtype=torch.float64, device=where, requires_grad=True)
        gain = forward.bem_gain(surfaces, [0.3, skull, 0.3], electrodes, sources.to(where))
        found.append((gain, *torch.autograd.grad(gain.square().sum(), skull)))
    for expected, on_device in zip(*found, strict=True):
        assert_near(on_device, expected, 1e-8)
