"""Several threads in one process, and several commands on one folder."""

import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest

from eegtorch import data, inference, models
from eegtorch._runtime.folders import locked
from eegtorch.cli import main


def test_threads_that_predict_leave_the_warnings_as_they_were(own_run, own_folder):
    file = own_folder / "p0/day0.edf"
    raw = data.to_mne(data.read_recording(file))

    def work(k):
        model = models.load(own_run / "models/p0")
        return inference.predict(model, raw if k % 2 else data.open_recording(file)).labels

    expected = work(0)
    before, interval = (list(warnings.filters), warnings._showwarnmsg_impl), sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            assert list(pool.map(work, range(16))) == [expected] * 16
    finally:
        sys.setswitchinterval(interval)
    assert (warnings.filters, warnings._showwarnmsg_impl) == before


@pytest.mark.parametrize("command", ["predict", "analyze", "clean"])
def test_a_second_command_on_a_folder_is_refused(command, own_run, own_folder, tmp_path, capsys):
    options = [command, f"input={own_folder}/p0/day0.edf", f"output={tmp_path}"]
    options += [f"model={own_run}/models/p0"] * (command == "predict")
    with locked(tmp_path):
        assert main(options) == 2
        assert "another command is still running" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
