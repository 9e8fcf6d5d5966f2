import os

import pytest

from eegtorch.kernels import cpu


@pytest.fixture(autouse=True)
def compiled(monkeypatch):
    if not cpu.LIBRARIES and os.environ.get("EEGTORCH_KERNELS") != "native":
        pytest.skip("the compiled kernels were not built")
    monkeypatch.setenv("EEGTORCH_KERNELS", "native")


@pytest.fixture
def launches(compiled, monkeypatch):
    """Runs the Triton kernels in the interpreter, and lists the names of those launched."""
    pytest.importorskip("triton")
    if os.environ["TRITON_INTERPRET"] != "1":
        pytest.skip("needs Triton's interpreter")
    from tests import interpreter

    interpreter.hasten()
    monkeypatch.setenv("EEGTORCH_KERNELS", "triton")
    found = []
    with interpreter.watching(found.append):
        yield found
