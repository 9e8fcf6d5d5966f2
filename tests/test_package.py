"""The package as it is imported and installed, in fresh processes."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
SOURCES = ["eegtorch", "configs", "pyproject.toml", "setup.py", "README.md", "LICENSE"]


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def imported_after(code):
    *output, modules = run(
        sys.executable, "-c", f"import sys\n{code}\nprint(*sys.modules)"
    ).splitlines()
    return "\n".join(output), set(modules.split())


def test_help_lists_experiments_and_models_without_loading_torch():
    text, modules = imported_after("from eegtorch.cli import main; main(['--help'])")
    assert all(
        path.stem in text
        for group in ("experiment", "model")
        for path in (ROOT / "configs" / group).glob("*.yaml")
    )
    assert not modules & {"torch", "numpy", "hydra"}


def test_operators_and_models_import_nothing_heavy():
    packages = {path.parent.name for path in ROOT.glob("eegtorch/[a-z]*/__init__.py")}
    light = packages - {
        "analysis",
        "cleaning",
        "cli",
        "data",
        "inference",
        "plots",
        "sweeps",
        "training",
    }
    _, modules = imported_after(
        "import eegtorch\n" + "\n".join(f"eegtorch.{name}" for name in light)
    )
    assert not modules & {
        "lightning",
        "hydra",
        "mne",
        "matplotlib",
        "sklearn",
        "scipy",
        "torchaudio",
    }


@pytest.mark.parametrize("route", ["wheel", "git", "no compiler"])
def test_it_trains_when_installed_outside_the_checkout(route, tmp_path, monkeypatch):
    if route == "no compiler":
        for name in ("CC", "CXX"):
            monkeypatch.setenv(name, str(tmp_path / "none"))
    elif shutil.which("c++") is None:
        pytest.skip("needs a C++ compiler")
    monkeypatch.delenv("EEGTORCH_KERNELS", raising=False)
    monkeypatch.setenv("EEGTORCH_WIDTHS", "baseline")  # the quickest build that shows the route
    monkeypatch.setenv("EEGTORCH_CXXFLAGS", "-O0")
    source, site = tmp_path / "source", tmp_path / "site"
    source.mkdir()
    for name in SOURCES:
        (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, source / name)
    for library in list(source.rglob("*.so")):
        library.unlink()
    offline = ["--no-deps", "--no-index", "--no-build-isolation", "--disable-pip-version-check"]
    if route == "wheel":
        run(sys.executable, "-m", "pip", "wheel", *offline, "--wheel-dir", tmp_path, source)
        package = next(tmp_path.glob("*.whl"))
        assert "-abi3-" in package.name
    elif route == "no compiler":
        package = source
    else:
        if shutil.which("git") is None:
            pytest.skip("needs git")
        git = ["git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
        for command in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Test"]):
            run(*git, *command)
        package = f"git+{source.as_uri()}"
    run(sys.executable, "-m", "pip", "install", *offline, "--target", site, package)
    shutil.rmtree(source)

    for folder, installed in (
        ("eegtorch", site / "eegtorch"),
        ("configs", site / "eegtorch/configs"),
    ):
        for path in (ROOT / folder).rglob("*.*"):
            assert (
                path.suffix in (".pyc", ".so", ".stamp")  # made by a build
                or (installed / path.relative_to(ROOT / folder)).exists()
            )
    elsewhere = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    where = "from eegtorch._runtime.config import shipped_configs; print(shipped_configs())"
    assert run(sys.executable, "-c", where, **elsewhere).startswith(str(site))
    options = [
        "model=csp_lda",
        "data.n_subjects=1",
        "data.n_runs=2",
        "data.effect=0.7",
        "output=out",
    ]
    command = [sys.executable, site / "bin/eegtorch", "train", *options]
    done = subprocess.run(command, capture_output=True, text=True, **elsewhere)
    assert "simulated" in done.stdout, done.stderr
    metrics = json.loads((tmp_path / "out/metrics.json").read_text())
    assert metrics["roc_auc"] > 0.8
    assert metrics["kernels"] == ("torch" if route == "no compiler" else "native")
    assert done.stderr.count("compiled kernels were not built") == (route == "no compiler")


def test_the_plots_do_not_import_scikit_learn():
    _, modules = imported_after("import eegtorch.plots")
    assert "sklearn" not in modules


def test_a_run_that_tunes_nothing_does_not_import_lightning(tmp_path):
    options = ["model=tangent", "trainer.max_epochs=0", "data.n_subjects=1", "data.n_runs=2"]
    arguments = ["train", *options, f"output={tmp_path}"]
    _, modules = imported_after(f"from eegtorch.cli import main; assert main({arguments}) == 0")
    assert "lightning" not in modules


def test_a_run_in_one_process_tunes_without_the_distributed_code(tmp_path):
    options = ["model=tangent", "trainer.max_epochs=1", "data.n_subjects=1", "data.n_runs=2"]
    arguments = ["train", *options, f"output={tmp_path}"]
    _, modules = imported_after(f"from eegtorch.cli import main; assert main({arguments}) == 0")
    engine = {name.rpartition(".")[2] for name in modules if ".training.engine." in name}
    assert "_tune" in engine
    assert not engine & {"_distributed"}
