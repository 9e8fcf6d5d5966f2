import os

import pytest
from hypothesis import HealthCheck, settings

from eegtorch.kernels import cpu

settings.register_profile(
    "kernels",
    max_examples=int(os.environ.get("EEGTORCH_EXAMPLES", 25)),
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("kernels")


@pytest.fixture(autouse=True)
def compiled(monkeypatch):
    if not cpu.LIBRARIES and os.environ.get("EEGTORCH_KERNELS") != "native":
        pytest.skip("the compiled kernels were not built")
    monkeypatch.setenv("EEGTORCH_KERNELS", "native")
