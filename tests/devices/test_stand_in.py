"""Runs the ``check_*.py`` beside it in a process that has the stand-in device.

For a single check: ``EEGTORCH_STAND_IN=1 pytest tests/devices/check_commands.py -k NAME``.
"""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.devices.stand_in import why_not

HERE = Path(__file__).parent


@pytest.mark.skipif(why_not() is not None, reason=f"no stand-in device: {why_not()}")
def test_a_second_device_gives_what_the_cpu_gives(tmp_path):
    files = sorted(HERE.glob("check_*.py"))
    options = ["-q", "--tb=short", "-p", "no:cacheprovider", f"--basetemp={tmp_path}"]
    done = subprocess.run(
        [sys.executable, "-m", "pytest", *options, *files],
        cwd=HERE.parents[1],
        env=os.environ | {"EEGTORCH_STAND_IN": "1", "CUDA_VISIBLE_DEVICES": ""},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout[-6000:] + done.stderr[-2000:]
    assert "skipped" not in done.stdout.splitlines()[-1]
