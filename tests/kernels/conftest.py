import os

import pytest

from eegtorch.kernels import cpu


@pytest.fixture(autouse=True)
def compiled(monkeypatch):
    if not cpu.LIBRARIES and os.environ.get("EEGTORCH_KERNELS") != "native":
        pytest.skip("the compiled kernels were not built")
    monkeypatch.setenv("EEGTORCH_KERNELS", "native")
