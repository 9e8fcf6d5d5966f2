import os

import pytest

from eegtorch.kernels import cpu
from tests.device import ON_CUDA
from tests.launches import triton_kernels


@pytest.fixture(autouse=True)
def compiled(monkeypatch):
    if ON_CUDA and not cpu.LIBRARIES:  # the Triton kernels do not need them
        return
    if not cpu.LIBRARIES and os.environ.get("EEGTORCH_KERNELS") != "native":
        pytest.skip("the compiled kernels were not built")
    monkeypatch.setenv("EEGTORCH_KERNELS", "native")


@pytest.fixture
def launches(compiled):
    """Runs the Triton kernels, and lists the names of those launched."""
    with triton_kernels() as names:
        yield names
