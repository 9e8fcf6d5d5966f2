"""Past a limit the refusal comes first; below it the work follows the samples, not the clock."""

import subprocess
import sys

import numpy as np
import pytest

from eegtorch import data
from eegtorch.cli import main
from eegtorch.errors import InputError
from tests.compare import noise
from tests.data.io.test_binary import with_field
from tests.files import read_table, simulated, write_csv, write_edf


@pytest.mark.parametrize(
    ("start", "text", "message"),
    [
        (244, b"99999   ", r"0\.001 Hz, outside the limits of 1 to 200,000"),
        (244, b"0.000001", "outside the limits"),
        (256 + 216 * 3, b"9999999999999999", "over the limit of 256 MiB"),
    ],
)
def test_a_header_past_a_limit_is_refused_on_opening(start, text, message, tmp_path):
    path = write_edf(tmp_path / "a.edf", simulated(["C3", "C4"], 4, events=[data.Event(0, 0, "a")]))
    with pytest.raises(InputError, match=message):
        data.open_recording(with_field(path, start, text))


@pytest.fixture
def jumping(tmp_path):
    """Twenty seconds, 23 days, and twenty more."""
    rows = np.arange(4000)
    times = rows / 100 + 23 * 86_400 * (rows >= 2000)
    cues = np.where(rows % 400 == 10, 1 + rows // 400 % 2, 0)
    (tmp_path / "in").mkdir()
    columns = [times, *20 * noise(2, 4000).numpy(), cues]
    return write_csv(tmp_path / "in/a.csv", ["time (s)", "C3", "C4", "marker"], columns)


def test_a_clock_that_jumps_for_days_costs_only_the_samples(jumping, tmp_path):
    recording = data.open_recording(jumping)
    windows = data.sliding_windows(recording.resample(128), 4)
    late = 23 * 86_400 + 20
    assert [event.onset for event in windows.events] == [
        *range(0, 20, 4),
        *range(late, late + 20, 4),
    ]
    assert len(data.load_folder(jumping.parent, [1, 2])) == 10
    with pytest.raises(InputError, match=r"552\.0 hours of gaps around 40 s.*open_recording"):
        recording.load()
    assert main(["analyze", f"input={jumping}", f"output={tmp_path}/out"]) == 0
    assert len((tmp_path / "out/a_features.csv").read_text().splitlines()) == 1 + 2 * 10


def test_a_detector_scans_such_a_file_under_a_memory_cap(jumping, seizure_run, tmp_path):
    resource = pytest.importorskip("resource")
    jumping.write_text(jumping.read_text().replace("C3,C4", "F3,C3"))
    options = [f"model={seizure_run}/models/all", f"input={jumping}", f"output={tmp_path}/out"]
    done = subprocess.run(
        [sys.executable, "-m", "eegtorch", "predict", *options],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (2**31, 2**31)),
    )
    assert done.returncode == 0, done.stderr
    assert len(read_table(tmp_path / "out/a_predictions.tsv")) == 10
