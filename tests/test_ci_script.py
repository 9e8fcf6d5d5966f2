"""The branches of .ci/run, on a copy whose PATH holds stubs in place of make and apt-get."""

import shutil
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
BASH = shutil.which("bash")
STEPS = ["make test", "make test-slow", "make lint", "make docs"]
NOTICE = "SKIPPED: every test on real EEG"

pytestmark = pytest.mark.skipif(BASH is None, reason="needs bash")


class Clone:
    """A copy of the script. It can start no program but dirname and the stubs."""

    def __init__(self, folder):
        self.folder, self.bin = folder, folder / "bin"
        self.script = folder / "a clone" / ".ci" / "run"
        self.script.parent.mkdir(parents=True)
        shutil.copy(ROOT / ".ci/run", self.script)
        self.bin.mkdir()
        (self.bin / "dirname").symlink_to(shutil.which("dirname"))
        self.stub("c++", "")
        self.stub("chromedriver", "")
        self.stub("id", "echo 0")
        self.stub("apt-get", 'echo "apt-get $*"')
        self.stub(
            "make",
            'echo "make $*"\n'
            'printf "%s\\n" "$PWD" "$EEGTORCH_DATA" "$EEGTORCH_KERNELS" > seen\n'
            '[ "$1" != "$FAILING" ] || exit 7',
        )

    def stub(self, name, code):
        (self.bin / name).write_text(f"#!/bin/sh\n{code}\n")
        (self.bin / name).chmod(0o755)

    def run(self, **variables):
        """The exit status, the calls of make and apt-get, and all that was printed."""
        done = subprocess.run(
            [BASH, self.script],
            cwd=self.folder,
            env={"PATH": str(self.bin), **variables},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        calls = [line for line in done.stdout.splitlines() if line.startswith(("make", "apt-get"))]
        return done.returncode, calls, done.stdout

    def seen_by_make(self):
        """Its working folder, EEGTORCH_DATA and EEGTORCH_KERNELS."""
        return (self.script.parents[1] / "seen").read_text().splitlines()


@pytest.fixture
def clone(tmp_path):
    return Clone(tmp_path)


@pytest.mark.parametrize("variables", [{}, {"CI": "true"}])
@pytest.mark.parametrize("named", [True, False], ids=["named", "beside the clone"])
def test_with_the_recordings_every_step_runs_on_them(clone, variables, named):
    recordings = clone.folder / "shared" / "data"
    recordings.mkdir(parents=True)
    if named:
        recordings = clone.folder / "my recordings"
        recordings.mkdir()
        variables = variables | {"EEGTORCH_DATA": str(recordings)}
    status, calls, text = clone.run(**variables)
    assert (status, calls) == (0, STEPS)
    assert NOTICE not in text
    folder, data, kernels = clone.seen_by_make()
    assert clone.script.parents[1].samefile(folder)
    assert recordings.samefile(data)
    assert kernels == "native"


@pytest.mark.parametrize("variables", [{}, {"EEGTORCH_DATA": ""}])
def test_without_them_it_says_first_and_last_what_it_skips(clone, variables):
    status, calls, text = clone.run(**variables)
    assert (status, calls) == (0, STEPS)
    assert clone.seen_by_make()[1:] == ["", "native"]
    for notice in (text.partition(STEPS[0])[0], text.partition(STEPS[-1])[2]):
        assert all(words in notice for words in (NOTICE, "EEGTORCH_DATA", "CONTRIBUTING.md"))


def test_the_section_that_the_notice_names_exists(clone):
    assert '"Test recordings" in CONTRIBUTING.md' in clone.run()[2]
    assert "\n## Test recordings\n" in (ROOT / "CONTRIBUTING.md").read_text("utf-8")


def test_in_ci_missing_recordings_are_an_error(clone):
    status, calls, text = clone.run(CI="true")
    assert (status, calls) == (1, [])
    assert "recordings are missing" in text


@pytest.mark.parametrize("variables", [{}, {"CI": "true"}])
@pytest.mark.parametrize("name", ["nowhere", "bin/make"], ids=["missing", "a file"])
def test_a_named_folder_that_is_none_is_an_error(clone, variables, name):
    (clone.folder / "shared" / "data").mkdir(parents=True)  # which must not stand in for it
    status, calls, text = clone.run(EEGTORCH_DATA=str(clone.folder / name), **variables)
    assert (status, calls) == (1, [])
    assert f"{clone.folder / name} is not a folder" in text


@pytest.mark.parametrize("step", STEPS)
def test_a_failing_step_ends_the_run_with_its_status(clone, step):
    status, calls, text = clone.run(FAILING=step.removeprefix("make "))
    assert (status, calls) == (7, STEPS[: STEPS.index(step) + 1])
    assert NOTICE in text.partition(step)[2]


def test_root_installs_a_missing_compiler(clone):
    (clone.bin / "c++").unlink()
    status, calls, _ = clone.run()
    assert (status, calls) == (0, ["apt-get update -qq", "apt-get install -y -qq g++", *STEPS])


@pytest.mark.parametrize("obstacle", ["not root", "no apt-get"])
def test_anyone_else_is_told_to_install_one(clone, obstacle):
    (clone.bin / "c++").unlink()
    if obstacle == "not root":
        clone.stub("id", "echo 1000")
    else:
        (clone.bin / "apt-get").unlink()
    status, calls, text = clone.run()
    assert (status, calls) == (1, [])
    assert "Install GCC or Clang" in text


def test_root_installs_a_missing_browser(clone):
    (clone.bin / "chromedriver").unlink()
    (clone.folder / "shared" / "data").mkdir(parents=True)
    clone.stub("apt-get", 'echo "apt-get $*" >&2')
    status, calls, _ = clone.run()
    assert (status, "chromium-driver" in calls[1], calls[2:]) == (0, True, STEPS)
