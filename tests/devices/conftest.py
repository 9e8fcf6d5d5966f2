"""For a single check: ``EEGTORCH_STAND_IN=1 pytest tests/devices/check_commands.py -k NAME``."""

import contextlib
import inspect
from unittest import mock

import pytest
import torch

from eegtorch.core.numerics.graphs import _Graph
from tests.device import DEVICE, ON_CUDA
from tests.devices import graphs_on_stand_in, stand_in


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """On the stand-in, a check that is skipped counts as failed."""
    report = yield
    if report.skipped and DEVICE.type == stand_in.NAME:
        report.outcome = "failed"
    return report


@pytest.fixture(scope="session")
def device():
    if DEVICE.type == "cpu":
        pytest.skip("needs CUDA, or the stand-in: set EEGTORCH_STAND_IN=1")
    return DEVICE


@pytest.fixture
def replays(device):
    """Lets graphs be captured on the device, and counts the replays of their forward passes."""
    with (
        contextlib.nullcontext() if ON_CUDA else graphs_on_stand_in.installed(),
        mock.patch.object(_Graph, "forward", autospec=True, side_effect=_Graph.forward) as replay,
    ):
        yield replay


@pytest.fixture
def as_auto(device, monkeypatch):
    """``auto`` then means that device, to eegtorch and to Lightning."""
    if ON_CUDA:
        return
    import lightning
    from lightning.pytorch.accelerators import CPUAccelerator
    from lightning.pytorch.strategies import SingleDeviceStrategy

    class Accelerator(CPUAccelerator):
        def setup_device(self, device):
            pass

    def choose(argument, name):
        return device if name == "auto" else torch.device(name)

    for module in (
        "training.engine._options",
        "inference._worker",
        "analysis._files",
        "_runtime.devices",
    ):
        monkeypatch.setattr(f"eegtorch.{module}.choose_device", choose)
    plain = lightning.Trainer.__init__

    def init(self, **options):
        if options["accelerator"] == device.type:
            strategy = SingleDeviceStrategy(device)
            options |= {"accelerator": Accelerator(), "strategy": strategy, "devices": 1}
        plain(self, **options)

    init.__signature__ = inspect.signature(plain)
    monkeypatch.setattr(lightning.Trainer, "__init__", init)
