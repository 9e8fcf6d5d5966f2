"""Which form runs, and what the kernels leave of the process."""

import json
import platform
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import torch

from eegtorch import filters, kernels
from eegtorch.cli import main
from eegtorch.errors import InputError
from eegtorch.kernels import _calling, _choice, cpu
from tests.compare import assert_near, noise
from tests.kernels.test_operations import Recorder


def test_every_vector_width_is_built_and_the_widest_that_runs_is_chosen():
    built = {path.name.split(".")[0] for path in Path(cpu.__file__).parent.glob("*.so")}
    on_x86 = platform.machine() == "x86_64"
    assert built == ({"_baseline", "_avx2", "_avx512"} if on_x86 else {"_baseline"})
    capability = torch.backends.cpu.get_cpu_capability().lower()
    assert cpu.chosen() == (capability if capability in ("avx2", "avx512") else "baseline")


@pytest.mark.parametrize(
    ("wish", "form"), [("", "native"), ("baseline", "native"), ("torch", "torch")]
)
def test_the_form_that_is_named_is_the_one_that_runs(wish, form, monkeypatch, capsys):
    monkeypatch.setenv("EEGTORCH_KERNELS", wish)
    assert kernels.backend("cpu") == kernels.backend(torch.device("cpu")) == form
    assert kernels.backend(f"cuda:{torch.cuda.device_count()}") == "torch"
    with Recorder() as recorder:
        filters.butterworth(noise(100), 8, 30, 100)
    assert bool(recorder.calls) == (form == "native")
    assert main(["--version"]) == 0
    assert capsys.readouterr().out.splitlines()[1].startswith(f"kernels: {form}")


def test_the_metrics_name_the_form(own_run):
    assert json.loads((own_run / "metrics.json").read_text())["kernels"] in ("native", "torch")


def test_a_form_that_is_not_there_is_refused(monkeypatch):
    monkeypatch.setenv("EEGTORCH_KERNELS", "fast")
    with pytest.raises(InputError, match="EEGTORCH_KERNELS=fast is not known; choose from: torch"):
        kernels.backend("cpu")
    monkeypatch.setenv("EEGTORCH_KERNELS", "native")
    monkeypatch.setattr(cpu, "LIBRARIES", {})
    with pytest.raises(InputError, match="were not built; install GCC or Clang"):
        filters.butterworth(noise(100), 8, 30, 100)


def test_without_the_kernels_it_says_once_that_it_is_slower(monkeypatch):
    expected = filters.butterworth(noise(100), 8, 30, 100)
    monkeypatch.delenv("EEGTORCH_KERNELS")
    monkeypatch.setattr(cpu, "LIBRARIES", {})
    _choice._say_that_it_is_slower.cache_clear()
    with warnings.catch_warnings(record=True, action="always") as said:
        for _ in range(2):
            assert_near(filters.butterworth(noise(100), 8, 30, 100), expected, 1e-12)
    assert ["slower" in str(warning.message) for warning in said] == [True]


@pytest.mark.skipif(sys.platform != "linux", reason="counts threads in /proc")
def test_it_obeys_torchs_thread_count_and_survives_a_fork():
    program = """
import os, signal, numpy, torch
from eegtorch import filters
x = torch.from_numpy(numpy.random.default_rng(0).normal(size=(2000, 500)))
stage, counts = filters.Butterworth(8, 30, 100), [len(os.listdir("/proc/self/task"))]
torch.set_num_threads(1)
expected = stage(x).numpy()
assert len(os.listdir("/proc/self/task")) == counts[0]
torch.set_num_threads(3)
before = len(os.listdir("/proc/self/task"))
assert (stage(x).numpy() == expected).all()
assert len(os.listdir("/proc/self/task")) <= before + 2
if (child := os.fork()) == 0:
    signal.alarm(60)
    os._exit(int((stage(x).numpy() != expected).any()))
print(os.waitpid(child, 0)[1])
"""
    assert subprocess.check_output([sys.executable, "-c", program]).strip() == b"0"


@pytest.mark.parametrize("openmp", [True, False])
def test_calls_from_several_threads_at_once_give_the_same_bytes(openmp, monkeypatch):
    x, stages = noise(300, 500), [filters.Butterworth(8, 30, 100), filters.FIR(8, 30, 100)]
    expected = [stage(x) for stage in stages]
    monkeypatch.setattr(torch, "get_num_threads", lambda: 5)
    if not openmp:
        monkeypatch.setattr(_calling, "_OPENMP", None)
    with ThreadPoolExecutor(3) as pool:
        found = list(pool.map(lambda stage: stage(x), stages * 4))
    assert all(a.equal(b) for a, b in zip(found, expected * 4, strict=True))


def test_subnormal_numbers_are_flushed_only_within_a_kernel():
    filters.butterworth(noise(100), 8, 30, 100)
    assert (torch.tensor(1e-30) * 1e-12).item() > 0


def test_a_stream_may_change_form_between_chunks(monkeypatch):
    x, stage = noise(3, 200), filters.Butterworth([None, 8], [8, 30], 100, zero_phase=False)
    first, state = stage.stream(x[:, :77])
    monkeypatch.setenv("EEGTORCH_KERNELS", "torch")
    assert_near(torch.cat([first, stage.stream(x[:, 77:], state)[0]], -1), stage(x), 1e-12)


def test_a_library_from_older_sources_asks_to_be_built_again(monkeypatch):
    monkeypatch.setitem(cpu.LIBRARIES, cpu.chosen(), object())
    with pytest.raises(ImportError, match=r"lack butterworth, .* install eegtorch again"):
        filters.butterworth(noise(2, 100), 8, 30, 100)
