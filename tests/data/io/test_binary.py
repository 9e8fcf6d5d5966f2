"""Arrays and binary recordings that are not as clean as a fixture."""

import contextlib
import random
import zipfile
from dataclasses import replace

import edfio
import mne
import numpy as np
import pytest
import torch
from scipy import io

from eegtorch import data
from eegtorch._runtime import capacity
from eegtorch.errors import InputError
from tests.compare import assert_near, noise, sine
from tests.files import as_raw, write_edf, write_fif

X = 2e-5 * noise(2, 1000)
CLEAN = data.Recording(
    X.float(), 100.0, ["C3", "C4"], [data.Event(1.0, 0.0, "go"), data.Event(8.0, 0.5, "stop")]
)


def patched(path, *changes):
    raw = path.read_bytes()
    for old, new in changes:
        assert old in raw
        assert len(old) == len(new)
        raw = raw.replace(old, new)
    path.write_bytes(raw)
    return path


def with_field(path, start, text):
    raw = path.read_bytes()
    path.write_bytes(raw[:start] + text + raw[start + len(text) :])
    return path


def test_a_raw_in_memory_gives_its_eeg_and_events_from_its_first_sample():
    info = mne.create_info(["C3", "C4", "eye"], 100, ["eeg", "eeg", "eog"])
    raw = mne.io.RawArray(torch.cat([X, -X[:1]]).numpy(), info, 500, verbose="error")
    raw.set_annotations(mne.Annotations([1.0, 8.0], [0.0, 0.5], ["go", "stop"]))
    found = data.from_mne(raw)
    assert (found.sfreq, found.channels, found.events) == (100, CLEAN.channels, CLEAN.events)
    assert torch.equal(found.signal, CLEAN.signal)
    assert torch.equal(data.from_mne(raw, channels=["eye"]).signal, -CLEAN.signal[:1])


def test_arrays(tmp_path):
    x, marks = X.numpy(), 3 * (np.arange(1000) == 100)
    np.save(tmp_path / "a.NPY", x.T)
    np.savez(tmp_path / "b.npz", data=1e6 * x, fs=100, ch_names=["C3", "C4"], markers=marks)
    io.savemat(
        tmp_path / "c.mat",
        {
            "EEG": {
                "data": 1e3 * x.T,
                "srate": 100,
                "unit": "mV",
                "channels": np.array(["C3", "C4"], object),
            }
        },
    )
    np.savez(tmp_path / "d.npz", first=x, second=2 * x)
    for name, options in {
        "a.NPY.npy": {},
        "b.npz": {},
        "c.mat": {},
        "d.npz": {"variable": "first"},
    }.items():
        assert_near(data.read_recording(tmp_path / name, sfreq=100, **options).signal, x, 1e-6)
    assert data.read_recording(tmp_path / "c.mat").channels == ["C3", "C4"]
    assert data.read_recording(tmp_path / "b.npz").events == [(1, 0, "3")]
    with pytest.raises(InputError, match="first, second; name it with variable"):
        data.read_recording(tmp_path / "d.npz", sfreq=100)
    np.savez(tmp_path / "e.npz", data=x, note=np.array([{}]))
    with pytest.raises(InputError, match="is a pickle"):
        data.read_recording(tmp_path / "e.npz", sfreq=100)


@pytest.mark.parametrize("name", ["a-epo.fif", "a.set", "a.npz"])
def test_epochs_lie_end_to_end_and_no_window_spans_two(name, tmp_path):
    x = X.view(2, 5, 200).transpose(0, 1).numpy()
    events = np.c_[np.arange(5) * 200, np.zeros(5, int), [1, 2, 1, 1, 2]]
    tmin = 0.0 if name == "a.npz" else -0.5
    epochs = mne.EpochsArray(
        x,
        mne.create_info(["C3", "C4"], 100, "eeg"),
        events,
        tmin,
        {"1": 1, "2": 2},
        verbose="error",
    )
    if name == "a.npz":
        np.savez(tmp_path / name, x=x, y=events[:, 2], sfreq=100)
    else:
        (epochs.export if name == "a.set" else epochs.save)(tmp_path / name, verbose="error")
    found = data.read_recording(*data.find_recordings(tmp_path))
    windows = data.cued_epochs(found, ["1", "2"], tmin, tmin + 2)
    assert [event.label for event in windows.events] == list("12112")
    assert_near(windows.read(), x, 1e-6)
    assert data.cued_epochs(found, ["1", "2"], tmin, tmin + 2.1).touch_gaps().all()


@pytest.mark.parametrize("extension", [".edf", ".vhdr", ".set", "_raw.fif"])
def test_upper_case_extensions_in_an_awkward_folder(extension, tmp_path):
    path = tmp_path / f"é [1] x{extension}"
    raw = as_raw(CLEAN)
    (raw.save if "fif" in extension else raw.export)(path, verbose="error")
    loud = path.rename(path.with_suffix(path.suffix.upper()))
    assert data.find_recordings(tmp_path) == [loud]
    assert_near(data.open_recording(loud).read(0, 1000), X, 1e-4)


@pytest.mark.parametrize(
    ("unit", "factor"),
    [(b"\xb5V ", 1), ("µV".encode(), 1), (b"uv ", 1), (b"   ", 1), (b"nV ", 1e-3), (b"MV ", 1e3)],
)
def test_edf_units_and_latin_1(unit, factor, tmp_path):
    changes = (
        (b"uV      ", unit + b"     "),
        (b"stop", b"\xe9t\xe9s"),
        (b"C4  ", b"R\xe9f "),
        (b"X X X X      ", b"X X X M\xfcller "),
    )
    with (
        contextlib.nullcontext() if factor == 1 else pytest.warns(UserWarning, match="implausible")
    ):
        found = data.read_recording(patched(write_edf(tmp_path / "a.edf", CLEAN), *changes))
    assert_near(found.signal, factor * X, 1e-4)
    assert (found.channels, found.events[1].label) == (["C3", "Réf"], "étés")


def test_a_faster_sensor_does_not_change_the_eeg_and_can_be_asked_for(tmp_path):
    rows = [
        ("C3", 100, 1e6 * X[0]),
        ("ECG", 400, 50 * sine(1, 400, 4000)),
        ("-", 100, X[1]),
        ("C4", 50, 20 * sine(5, 50, 500)),
    ]
    signals = [
        edfio.EdfSignal(x.numpy(), rate, label=name, physical_dimension="uV")
        for name, rate, x in rows
    ]
    edfio.Edf(signals).write(tmp_path / "a.edf")
    found = data.read_recording(tmp_path / "a.edf")
    assert (found.sfreq, found.channels) == (100, ["C3", "C4"])
    assert_near(found.signal, torch.stack([X[0], 2e-5 * sine(5, 100, 1000)]), 1e-4)
    assert_near(
        data.read_recording(tmp_path / "a.edf", channels=["ecg"]).signal[0], 1e-6 * rows[1][2], 1e-4
    )


def test_parts_of_a_file_with_mixed_rates_equal_the_whole(recordings):
    with pytest.warns(UserWarning, match="implausible"):  # it is a signal generator's, in volts
        recording = data.open_recording(recordings / "formats/edf/test_uneven_samp.edf")
    assert recording.read(10, 300).equal(recording.load().signal[:, 10:300])


def test_a_header_that_disagrees_with_the_size(tmp_path):
    for count in (b"-1      ", b"4       "):
        assert (
            data.read_recording(
                with_field(write_edf(tmp_path / "a.edf", CLEAN), 236, count)
            ).duration
            == 10
        )
    path = with_field(write_edf(tmp_path / "a.edf", CLEAN), 236, b"99999999")
    with pytest.raises(
        InputError, match=r"claims 99999999 records, but it holds 10.*allow_truncated"
    ):
        data.read_recording(path)
    with pytest.warns(UserWarning, match="what is there is read"):
        assert_near(data.read_recording(path, allow_truncated=True).signal, X, 1e-4)
    with pytest.raises(InputError, match="claims 9999 signals"):
        data.read_recording(with_field(path, 252, b"9999"))
    path = write_fif(tmp_path / "a_raw.fif", CLEAN)
    path.write_bytes(path.read_bytes()[:-3000])
    with pytest.raises(InputError, match="allow_truncated"):
        data.read_recording(path)
    np.save(tmp_path / "a.npy", X.numpy())
    patched(tmp_path / "a.npy", (b"1000), }      ", b"1000000000), }"))
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        archive.write(tmp_path / "a.npy", "x.npy")
    for name in ("a.npy", "a.npz"):
        with pytest.raises(InputError, match=r"whole|holds less"):
            data.read_recording(tmp_path / name, sfreq=100)


def test_a_discontinuous_file_keeps_its_clock(tmp_path):
    late = replace(CLEAN, events=[data.Event(1.0, 0.0, "go"), data.Event(9.5, 0.0, "a long label")])
    changes = [
        (b"EDF+C", b"EDF+D"),
        (
            b"+9\x14\x14\0+9.5\x150\x14a long label\x14",
            b"+12\x14\x14\0+12.5\x150\x14long label\x14",
        ),
    ]
    found = data.open_recording(patched(write_edf(tmp_path / "a.edf", late), *changes))
    assert found.events == [(1, 0, "go"), (9, 3, "BAD_gap"), (12.5, 0, "long label")]
    assert_near(found.read(1200, 1300), X[:, 900:], 1e-4)
    for rate in (100, 64, 256):
        spoilt = data.sliding_windows(found.resample(rate), 1).touch_gaps()
        assert spoilt.nonzero()[:, 0].tolist() == [9, 10, 11]
    with pytest.raises(InputError, match=r"NaN.*at 9 s"):
        data.sliding_windows(found, 2).read()


@pytest.mark.parametrize("seed", range(5))
def test_annotations_come_back_with_or_without_a_signal(seed, tmp_path):
    rng = random.Random(seed)
    events = sorted(
        data.Event(
            rng.randrange(900) / 100,
            rng.randrange(100) / 100,
            "".join(rng.choices("aé+-1.脳", k=4)),
        )
        for _ in range(20)
    )
    found = data.read_recording(write_edf(tmp_path / "a.edf", replace(CLEAN, events=events))).events
    assert [(round(a, 6), round(b, 6), label) for a, b, label in found] == events
    edfio.Edf([], annotations=[edfio.EdfAnnotation(*event) for event in events]).write(
        tmp_path / "b.edf"
    )
    assert data.read_events(tmp_path / "b.edf") == events
    with pytest.raises(InputError, match="annotations and no signal"):
        data.read_recording(tmp_path / "b.edf")


def test_a_gap_spoils_only_its_own_samples_when_resampled():
    x = (3e-3 + 1e-5 * sine(3, 250, 2500)).float().repeat(2, 1)
    clean = data.Recording(x.clone(), 250.0, ["C3", "C4"]).resample(100).signal
    x[0, 1001] = torch.nan
    found = data.Recording(x, 250.0, ["C3", "C4"]).resample(100).signal
    assert found.isnan().nonzero().tolist() == [[0, 400]]
    assert (found - clean).nan_to_num().abs().max() < 2e-7


def test_what_cannot_fit_in_memory_is_refused(tmp_path, monkeypatch):
    vast = data.LazyRecording(_read=None, sfreq=1000.0, channels=["C3"], n_samples=10**13)
    for request in (vast.load, lambda: data.sliding_windows(vast, 1)):
        with pytest.raises(InputError, match=r"would need about .* GB"):
            request()
    np.savetxt(tmp_path / "a.txt", X.T)
    monkeypatch.setattr(capacity, "total_memory", lambda device: 1000)
    with pytest.raises(InputError, match="split it"):
        data.read_recording(tmp_path / "a.txt", sfreq=100)
