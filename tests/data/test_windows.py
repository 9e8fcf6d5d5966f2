import pytest
import torch

from eegtorch import data
from eegtorch.data import Event, Recording


def test_cued_epochs_take_the_right_samples():
    ramp = Recording(
        torch.arange(1000.0)[None],
        100,
        ["Cz"],
        [Event(t, 0, "Stimulus/S  1") for t in (0.1, 2.0, 9.5, 9.51)],
    )
    windows = data.cued_epochs(ramp, ["S1"], -0.2, 0.5)
    assert windows.read()[:, 0, [0, -1]].tolist() == [[180, 249], [930, 999]]
    assert [event.onset for event in windows.outside] == [0.1, 9.51]


def test_sliding_windows_do_not_drift_at_a_fractional_rate():
    long = Recording(torch.zeros(1, 173_610), 173.61, ["Cz"])
    windows = data.sliding_windows(long, 2, 1)
    assert len(windows) == 999
    assert windows.events[-1].onset == pytest.approx(998, abs=0.5 / 173.61)
    assert len(data.sliding_windows(Recording(torch.zeros(1, 1000), 100, ["Cz"]), 11)) == 0
