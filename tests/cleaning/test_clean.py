import re
import warnings
from dataclasses import replace

import mne
import numpy as np
import pytest
import torch
from scipy import signal

from eegtorch import cleaning, data, filters, spatial
from eegtorch.cli import main
from eegtorch.errors import InputError
from tests.compare import assert_near, sine
from tests.files import as_raw, simulated, write_edf, write_fif

THREE = ["C3", "Cz", "C4"]


@pytest.mark.parametrize("kind", ["fif", "edf"])
def test_mne_reads_the_filtered_signal_and_the_events(kind, tmp_path):
    original = simulated(
        THREE, 20.37, events=[data.Event(1.25, 0.5, "Füße"), data.Event(9, 0, "b")]
    )
    write_fif(tmp_path / "in/a_raw.fif", original)
    options = {"format": kind, "low": 1, "high": 30, "blinks": False}
    (path,) = cleaning.clean_files(tmp_path / "in", tmp_path / "in/out", **options)
    raw = mne.io.read_raw(path, verbose="error")
    sos = signal.butter(4, [1, 30], "bandpass", fs=100, output="sos")
    assert_near(raw.get_data()[:, :2037], signal.sosfiltfilt(sos, original.signal), 1e-4)
    assert list(raw.annotations.description[:2]) == ["Füße", "b"]
    assert data.read_recording(path).events[:2] == original.events
    written = path.stat().st_mtime_ns
    assert cleaning.clean_files(tmp_path / "in", tmp_path / "in/out", **options) == [path]
    assert path.stat().st_mtime_ns == written
    with pytest.raises(InputError, match="overwrite=true"):
        cleaning.clean_files(tmp_path / "in", tmp_path / "in/out", **options | {"low": 2})


@pytest.mark.parametrize("kind", ["fif", "edf"])
def test_a_gap_stays_a_gap_and_spoils_nothing_else(kind, tmp_path):
    original = simulated(THREE, 20)
    original.signal[:, 700:850] = torch.nan
    source = write_fif(tmp_path / "a_raw.fif", original)
    (path,) = cleaning.clean_files(source, tmp_path / "out", format=kind, blinks=False)
    found = data.read_recording(path).signal
    assert found.isnan().equal(original.signal.isnan())
    assert_near(found[:, 850:], filters.butterworth(original.signal[:, 850:], 0.5, 45, 100), 1e-4)


def test_faults_planted_in_real_eeg_are_taken_out(recordings, tmp_path, capsys):
    real = data.read_recording(recordings / "eegmmidb/S001/S001R02.edf")  # eyes closed
    time, rows = torch.arange(real.n_samples) / 160, {n: k for k, n in enumerate(real.channels)}
    blinks = 3e-4 * torch.exp(-(((time % 5 - 2) / 0.08) ** 2))
    front = spatial.electrode_positions(real.channels)[:, 1].float()
    spoilt = real.signal + (25 * (front - front.max())).exp()[:, None] * blinks
    spoilt += 5e-5 * sine(60, 160, real.n_samples).float()
    spoilt[rows["C3"]], spoilt[rows["P4"]] = 0, 2e-3 * torch.randn(real.n_samples)
    raw = as_raw(replace(real, signal=spoilt))
    raw.info["bads"] = ["C4"]
    raw.save(tmp_path / "a_raw.fif", verbose="error")
    with warnings.catch_warnings(action="default"):
        assert (
            main(["clean", f"input={tmp_path}/a_raw.fif", f"output={tmp_path}/out", "notch=60"])
            == 0
        )
    found = data.read_recording(tmp_path / "out/a_raw_clean_raw.fif")
    truth = filters.butterworth(real.signal, 0.5, 45, 160)
    for name in ("C3", "C4", "P4", "Oz"):
        assert np.corrcoef(found.signal[rows[name]], truth[rows[name]])[0, 1] > 0.9
    at = blinks > 1e-4
    assert (found.signal - truth)[rows["Fpz"], at].std() < 0.5 * blinks[at].mean()
    assert (found.signal - truth)[rows["Fpz"], at].mean().abs() < 0.25 * blinks[at].mean()
    page = (tmp_path / "out/a_raw_clean.html").read_text()
    for fate in (
        "C3 (flat; interpolated)",
        "P4 (noisy; interpolated)",
        "C4 (marked bad; interpolated)",
    ):
        assert fate in page
    assert "bad channels: " in capsys.readouterr().err
    assert len(re.findall("data:image/png", page)) == 3


def test_what_the_channels_do_not_allow_is_left_out_with_a_warning(tmp_path):
    recording = simulated([f"ch{k}" for k in range(5)])
    recording.signal[2] = 0
    with pytest.warns(UserWarning, match="ch2 .flat; dropped|blinks were not removed") as caught:
        cleaned = cleaning.clean(recording)
    assert (len(caught), cleaned.blink_share) == (2, None)
    assert cleaned.recording.channels == ["ch0", "ch1", "ch3", "ch4"]


def test_a_file_that_cannot_be_cleaned_does_not_stop_the_others(tmp_path):
    write_edf(tmp_path / "in/a.edf", simulated(THREE))
    write_fif(tmp_path / "in/b_raw.fif", simulated(["a name of over 16 letters"]))
    with pytest.raises(InputError, match=r"(?s)1 of 2.*b_raw.*format=fif"):
        cleaning.clean_files(tmp_path / "in", tmp_path / "out", format="edf", blinks=False)
    assert {path.name for path in (tmp_path / "out").iterdir()} == {
        ".receipts",
        "a_clean.edf",
        "a_clean.html",
    }
