"""Each Triton kernel compiles for an A100 and an H100. ``EEGTORCH_COMPILE=all`` takes minutes."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from eegtorch.kernels import gpu

pytest.importorskip("triton")


def test_every_kernel_compiles_once_for_all_sizes_with_no_spill_and_no_reduced_precision():
    command = [sys.executable, "-W", "error::RuntimeWarning", "-m", "tests.kernels.compiling"]
    done = subprocess.run(
        [*command, os.environ.get("EEGTORCH_COMPILE", "")],
        cwd=Path(__file__).parents[2],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr[-3000:]
    found = [json.loads(line) for line in done.stdout.splitlines()]
    source = "".join(file.read_text() for file in Path(gpu.__file__).parent.glob("*.py"))
    written = set(re.findall(r"launch\(\s*(_\w+),", source)) - {"_square"}
    assert len(written) > 10
    for target in ("sm_80", "sm_90"):
        names = {one["kernel"] for one in found if one["target"] == target}
        assert names >= written
    assert [one for one in found if one["phase"] == "other sizes"] == []
    # 48 KB of shared memory is what every GPU gives a program.
    assert [
        one for one in found if one["spilled"] or one["reduced"] or one["shared"] > 48 * 1024
    ] == []
