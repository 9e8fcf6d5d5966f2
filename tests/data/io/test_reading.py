import dataclasses
import struct

import mne
import numpy as np
import pytest
import torch

from eegtorch.data import (
    Event,
    Recording,
    find_recordings,
    read_recording,
)
from eegtorch.errors import InputError
from tests.compare import assert_near, noise
from tests.files import as_raw, write_edf, write_fif

CUES = [Event(1.0, 0.5, "left"), Event(2.5, 0.5, "right")]
PLANTED = Recording(2e-5 * noise(3, 400).float(), 100.0, ["C3", "Cz", "C4"], CUES)


def write_gdf(path, recording):
    """GDF 1.25, with 16-bit samples of 0.01 microvolts, and the cues as events 769 and 770."""
    n, n_samples = recording.signal.shape
    fixed = b"GDF 1.25" + b"X X".ljust(160) + b"2020010112000000"
    fixed += struct.pack("<q44xqIII", 256 * (n + 1), 1, round(recording.duration), 1, n)
    each = b"".join(name.encode().ljust(16) for name in recording.channels)
    each += b" " * 80 * n + b"uV".ljust(8) * n
    for code, value in (("d", -300.0), ("d", 300.0), ("q", -30000), ("q", 30000)):
        each += struct.pack(f"<{code}", value) * n
    each += (
        b" " * 80 * n + struct.pack("<i", n_samples) * n + struct.pack("<i", 3) * n + bytes(32 * n)
    )
    samples = (recording.signal.numpy() * 1e8).round().astype("<i2").tobytes()
    events = struct.pack("<B3BI2I2H", 1, 100, 0, 0, 2, 101, 251, 769, 770)
    path.write_bytes(fixed + each + samples + events)


@pytest.mark.parametrize(
    "suffix", [".edf", ".bdf", ".gdf", ".vhdr", ".set", "_raw.fif", "_raw.fif.gz"]
)
def test_every_format_gives_back_what_was_planted(suffix, tmp_path):
    path = tmp_path / f"a b [é]{suffix}"
    if suffix == ".gdf":
        write_gdf(path, PLANTED)
    elif "fif" in suffix:
        write_fif(path, PLANTED, first_samp=1234)
    else:
        mne.export.export_raw(path, as_raw(PLANTED), verbose="error")
    found = read_recording(path)
    assert (found.sfreq, found.channels, found.signal.dtype) == (
        100,
        PLANTED.channels,
        torch.float32,
    )
    assert_near(found.signal, PLANTED.signal, 1e-4)
    cues = [event for event in found.events if "Segment" not in event.label]
    assert [event.onset for event in cues] == pytest.approx([1.0, 2.5])
    labels = [event.label.removeprefix("Comment/") for event in cues]
    assert labels == (["769", "770"] if suffix == ".gdf" else ["left", "right"])
    assert find_recordings(tmp_path) == [path]


def test_other_sensors_are_not_taken_for_eeg(tmp_path):
    eeg = ["EEG FP1-REF", "T3", "Fc5.", "EEG 001", "Cz"]
    other = ["ECG", "EEG EKG1-REF", "EMG chin", "hEOG", "Trigger", "Accel X", "ACC_Y", "-", "SpO2"]
    names = [*eeg, *other]
    path = write_edf(tmp_path / "a.EDF", Recording(1e-5 * noise(len(names), 100), 100, names))
    assert read_recording(path).channels == ["Fp1", "T3", "FC5", "EEG 001", "Cz"]
    path = write_edf(tmp_path / "b.edf", Recording(1e-5 * noise(1, 100), 100, ["ECG"]))
    with pytest.raises(InputError, match="holds no EEG"):
        read_recording(path)


def test_trigger_codes_become_events(tmp_path):
    raw = as_raw(dataclasses.replace(PLANTED, events=[]), first_samp=500)
    line = np.zeros((1, 400))
    line[0, 100:105], line[0, 105:110], line[0, 300] = 7, 2, 7
    trigger = mne.io.RawArray(line, mne.create_info(["STI"], 100, "stim"), 500, verbose="error")
    raw.add_channels([trigger], force_update_info=True).save(
        tmp_path / "a_raw.fif", verbose="error"
    )
    assert read_recording(tmp_path / "a_raw.fif").events == [
        (1.0, 0, "7"),
        (3.0, 0, "7"),
    ]  # a fall is no event


def test_bad_files(tmp_path):
    with pytest.raises(FileNotFoundError, match="does not exist"):
        read_recording(tmp_path / "absent.edf")
    with pytest.raises(InputError, match="holds no recordings"):
        find_recordings(tmp_path)
    for name, message in (
        ("a.docx", "no known format"),
        ("a.edf", "cannot be read"),
        ("a.fif", "cannot be read"),
    ):
        (tmp_path / name).write_text("not EEG")
        with pytest.raises(InputError, match=message):
            read_recording(tmp_path / name)
    path = write_edf(tmp_path / "b.edf", PLANTED)
    with pytest.raises(InputError, match="sfreq=250 contradicts the 100 Hz"):
        read_recording(path, sfreq=250)
    path.write_bytes(path.read_bytes()[:-700])
    with pytest.warns(UserWarning, match="b.edf") as caught:
        assert read_recording(path, allow_truncated=True).duration == 2
    assert "claims 4 records, but it holds 2" in str(caught[0].message)


def test_real_eegmmidb(recordings):
    found = read_recording(recordings / "eegmmidb/S001/S001R03.edf")
    assert (found.signal.shape, found.sfreq, found.channels[0]) == ((64, 20000), 160, "FC5")
    assert 1e-5 < found.signal.std() < 2e-4
    assert sum(event.label in ("T1", "T2") for event in found.events) == 15


def test_real_repeated_channel(recordings):
    channels = read_recording(recordings / "chbmit/chb01_03_Seizure.edf").channels
    assert len(set(channels)) == 23
    assert {"T8-P8", "T8-P8#2", "Fp1-F7"} <= set(channels)


@pytest.mark.filterwarnings("ignore:.*implausible for EEG")  # its volts are not true ones
def test_real_events_beside_a_fif_file(recordings):
    path = find_recordings(recordings / "ssvep_exo/subject01")[0]
    codes = mne.read_events(str(path).replace("_raw", "-eve"))[:, 2]
    assert [event.label for event in read_recording(path).events] == [str(code) for code in codes]


@pytest.mark.filterwarnings("ignore:.*implausible for EEG")  # some hold no EEG
def test_real_samples_of_other_formats(recordings):
    for path in find_recordings(recordings / "formats"):
        found = read_recording(path)
        assert len(set(found.channels)) == len(found.signal)
        assert found.signal.isfinite().all() or path.name == "clock_resets.xdf"  # it has gaps
        assert not {"Status", "EXG1"} & set(found.channels)
