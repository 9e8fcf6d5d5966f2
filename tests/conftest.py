import gc
import ipaddress
import os
import socket
import warnings
from pathlib import Path

# Each worker of a parallel run has a core to itself. Set before NumPy and torch load.
if "PYTEST_XDIST_WORKER" in os.environ:
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
os.environ.setdefault("MNE_USE_NUMBA", "false")  # compiling takes longer than these tests

import pytest
import torch
from hypothesis import HealthCheck, settings

from tests.device import ON_CUDA  # isort: skip (it turns on Triton's interpreter for eegtorch)
from eegtorch.kernels import _trust, cpu

if not (cpu.LIBRARIES or ON_CUDA):  # without a compiler, the tests run on the portable form
    os.environ.setdefault("EEGTORCH_KERNELS", "torch")

settings.register_profile(
    "seeded",
    max_examples=int(os.environ.get("EEGTORCH_EXAMPLES", 25)),
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    slow = set(Path(__file__).with_name("slow.txt").read_text().splitlines())
    for item in items:
        name = item.nodeid.removeprefix("tests/")
        if slow & {name, name.partition("[")[0], name.partition("::")[0]}:
            item.add_marker(pytest.mark.slow)
    # The imports' objects are never freed, and each full collection would visit them all.
    gc.freeze()
    gc.set_threshold(50_000, 20, 100)


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


@pytest.fixture(autouse=True)
def no_kernel_falls_back():
    """Fail a test in which a Triton kernel was replaced, and let the next test try it again."""
    yield
    if replaced := {key: why for key, why in _trust.VERDICTS.items() if why}:
        from eegtorch.kernels.gpu import checking

        _trust.VERDICTS.clear()
        checking.passes.cache_clear()
        pytest.fail(f"the portable form took the place of a kernel: {replaced}")


@pytest.fixture(autouse=True)
def loopback_only(monkeypatch):
    """Fail, before any look-up, a test that would reach beyond this machine."""
    look_up = socket.getaddrinfo

    def guarded(host, *args, **kwargs):
        try:
            local = host in (None, "localhost") or ipaddress.ip_address(host).is_loopback
        except ValueError:
            local = False
        if not local:
            pytest.fail(f"a test tried to reach {host}")
        return look_up(host, *args, **kwargs)

    monkeypatch.setattr(socket, "getaddrinfo", guarded)


@pytest.fixture(scope="session")
def recordings():
    """The folder of real recordings."""
    folder = os.environ.get("EEGTORCH_DATA")
    if not folder:
        pytest.skip("needs real recordings: set EEGTORCH_DATA (see CONTRIBUTING.md)")
    if not Path(folder).is_dir():
        pytest.fail(f"EEGTORCH_DATA={folder} is not a folder")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def braindecode():
    with warnings.catch_warnings(action="ignore"):
        return pytest.importorskip("braindecode.models")


@pytest.fixture(scope="session")
def own_folder(tmp_path_factory):
    """Two simulated subjects with three EDF files each, as a user might keep them."""
    from eegtorch.data import simulate_motor_imagery
    from tests.files import write_edf

    root = tmp_path_factory.mktemp("own") / "my study [é]"
    for subject in range(2):
        for run in range(3):
            recording = simulate_motor_imagery(n_trials=12, effect=0.6, subject=subject, seed=run)
            write_edf(root / f"p{subject}" / f"day{run}.edf", recording)
    return root


@pytest.fixture(scope="session")
def own_run(own_folder, tmp_path_factory):
    """The output of training CSP and LDA on that folder."""
    from eegtorch.cli import main

    output = tmp_path_factory.mktemp("run") / "out ${x}"
    options = ["data=folder", "data.events=[left,right]", "model=csp_lda"]
    assert main(["train", *options, f"data.root={own_folder}", f"output={output}"]) == 0
    return output


@pytest.fixture(scope="session")
def corpus(tmp_path_factory):
    """Two simulated patients: ten minutes with two seizures, and two short recordings each."""
    from tests.seizures import write_szcore

    root = tmp_path_factory.mktemp("corpus")
    for subject in (1, 2):
        write_szcore(root, subject, 0, 600, [(100, 140), (401, 460)])
        write_szcore(root, subject, 1, 60, [(20, 40)])
        write_szcore(root, subject, 2, 30, [])
    return root


@pytest.fixture(scope="session")
def hospitals(tmp_path_factory):
    """Three simulated corpora whose subjects have the same names. The last has no seizures."""
    from tests.seizures import write_szcore

    root = tmp_path_factory.mktemp("hospitals")
    for seed, name in enumerate(["north", "south é", "calm"]):
        for subject in (1, 2):
            seizures = [] if name == "calm" else [(150, 150 + 20 * subject)]
            write_szcore(root / name, subject, 0, 210, seizures, seed)
            write_szcore(root / name, subject, 1, 7, [(0, 7)] * len(seizures), seed)
    return [root / "north", root / "south é", root / "calm"]


@pytest.fixture(scope="session")
def seizure_run(corpus, tmp_path_factory):
    """The output of the seizure experiment on that corpus, left in its files."""
    from eegtorch.cli import main

    output = tmp_path_factory.mktemp("seizure")
    options = ["data.sfreq=128", "data.memory=0", "trainer.sample_size=64", "trainer.max_epochs=1"]
    options += ["trainer.validation_fraction=0", f"data.root={corpus}", f"output={output}"]
    assert main(["train", "experiment=seizure", *options]) == 0
    return output
