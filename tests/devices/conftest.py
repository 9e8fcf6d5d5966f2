import inspect
import os

import pytest
import torch

from tests.devices import stand_in

# Autograd counts the devices at its first backward pass, so this one must exist before any test.
DEVICE = stand_in.create() if os.environ.get("EEGTORCH_STAND_IN") else None


@pytest.fixture(scope="session")
def device():
    if DEVICE is None:
        pytest.skip("needs a process of its own: set EEGTORCH_STAND_IN=1")
    return DEVICE


@pytest.fixture
def as_auto(device, monkeypatch):
    """``auto`` then means the stand-in, to eegtorch and to Lightning."""
    import lightning
    from lightning.pytorch.accelerators import CPUAccelerator
    from lightning.pytorch.strategies import SingleDeviceStrategy

    class Accelerator(CPUAccelerator):
        def setup_device(self, device):
            pass

    def choose(argument, name):
        return device if name == "auto" else torch.device(name)

    for module in (
        "training.run._settings",
        "inference._files",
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
