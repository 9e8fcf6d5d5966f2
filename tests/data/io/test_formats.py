"""The rarer formats, units in all of them, and trigger channels."""

import struct
import sys
import warnings
from dataclasses import replace

import h5py
import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import io

from eegtorch import data
from eegtorch.errors import InputError
from tests.compare import assert_near
from tests.data.io.test_reading import PLANTED, write_gdf
from tests.files import as_raw, simulated, write_edf, write_fif

CLEAN = simulated(["C3", "Cz", "C4"], 4, events=[])
COUNTS = (1e7 * CLEAN.signal.numpy().T).round()  # of 0.1 microvolts, (time, channel)


def persyst(folder):
    (folder / "a.dat").write_bytes(COUNTS.astype("<i2").tobytes())
    lines = [
        "[FileInfo]",
        "File=a.dat",
        "FileType=Interleaved",
        "SamplingRate=100",
        "HeaderLength=0",
    ]
    lines += [
        "Calibration=0.1",
        "WaveformCount=3",
        "DataType=0",
        "[Patient]",
        "First=",
        "MI=",
        "Last=",
    ]
    lines += [
        "Sex=",
        "Hand=",
        "ID=",
        "BirthDate=01/02/70",
        "TestDate=03/04/2020",
        "TestTime=12:00:00",
    ]
    lines += ["[ChannelMap]", "C3=1", "Cz=2", "C4=3", "[Comments]", "1.0,0.5,0,65536,go"]
    (folder / "a.lay").write_text("\n".join(lines) + "\n")


def bci2000(folder):
    lines = ["[ State Vector Definition ]", "StimulusCode 8 0 0 0", "[ Parameter Definition ]"]
    lines += [
        "Source int SamplingRate= 100Hz",
        "Source floatlist SourceChGain= 3 0.1 0.1muV 0.0002mV % %",
    ]
    lines += ["Source floatlist SourceChOffset= 3 0 500 0 % %", "", ""]
    first = "BCI2000V= 1.1 HeaderLen= {:5} SourceCh= 3 StatevectorLen= 1 DataFormat= float32\r\n"
    rest = "\r\n".join(lines)
    rows = np.zeros(400, [("signal", "<f4", 3), ("code", "u1")])
    rows["signal"], rows["code"][100:150] = COUNTS * [1, 1, 0.5] + [0, 500, 0], 7
    header = first.format(len(first.format(0) + rest)) + rest
    (folder / "a.dat").write_bytes(header.encode() + rows.tobytes())


def egi(folder):
    header = struct.pack(">i6hi5hih", 4, 2020, 3, 4, 12, 0, 0, 0, 100, 3, 1, 0, 0, 400, 1) + b"DIN1"
    rows = np.c_[COUNTS / 10, np.arange(400) == 100]
    (folder / "a.raw").write_bytes(header + rows.astype(">f4").tobytes())


def nicolet(folder):
    (folder / "a.data").write_bytes(COUNTS.astype("<i2").tobytes())
    lines = [
        "start_ts=2020-03-04 12:00:00.000",
        "num_samples=400",
        "sample_freq=100",
        "num_channels=3",
    ]
    lines += ["conversion_factor=0.1", "elec_names=[C3,Cz,C4]", "pat_id=1", "adm_id=1", "rec_id=1"]
    (folder / "a.head").write_text(
        "\n".join([*lines, "duration_in_sec=4", "sample_bytes=2"]) + "\n"
    )


def fieldtrip(folder):
    content = {"trial": COUNTS.T / 10, "time": np.arange(400) / 100, "fsample": 100.0}
    io.savemat(folder / "a.mat", {"data": content | {"label": np.array(CLEAN.channels, object)}})


def xdf(folder):
    def chunk(tag, content):
        return struct.pack("<BIH", 4, len(content) + 2, tag) + content

    def stream(number, kind, rate, count, form, samples, desc=""):
        info = f"<info><name>{kind}</name><type>{kind}</type><channel_count>{count}</channel_count>"
        info += f"<nominal_srate>{rate}</nominal_srate><channel_format>{form}</channel_format>"
        body = b"".join(struct.pack("<Bd", 8, time) + values for time, values in samples)
        key = struct.pack("<I", number)
        described = chunk(2, key + f"{info}<desc>{desc}</desc></info>".encode())
        return described + chunk(3, key + struct.pack("<BI", 4, len(samples)) + body)

    rows = np.c_[COUNTS / 10, COUNTS[:, 0]].astype("<f4")
    times = 5000 + np.arange(400) / 100 + np.random.default_rng(0).uniform(-1e-3, 1e-3, 400)
    kinds = zip(("C3", "Cz", "C4", "P3"), ("EEG", "EEG", "EEG", "EOG"), strict=True)
    desc = "".join(
        f"<channel><label>{n}</label><type>{k}</type><unit>microvolts</unit></channel>"
        for n, k in kinds
    )
    samples = [(time, row.tobytes()) for time, row in zip(times, rows, strict=True)]
    (folder / "a.xdf").write_bytes(
        b"XDF:"
        + chunk(1, b"<info><version>1.0</version></info>")
        + stream(1, "Markers", 0, 1, "string", [(5001.0, b"\1\2go")])
        + stream(2, "EEG", 100, 4, "float32", samples, f"<channels>{desc}</channels>")
        + stream(3, "Gaze", 100, 4, "float32", samples)
    )


def matlab_73(folder):
    with h5py.File(folder / "a.mat", "w", userblock_size=512) as file:
        trigger = 7.0 * (np.arange(400) == 100)[None]
        for name, value in (("data", COUNTS / 10), ("fs", [[100.0]]), ("trig", trigger)):
            file.create_dataset(name, data=value).attrs["MATLAB_class"] = np.bytes_("double")
    with (folder / "a.mat").open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


@pytest.mark.parametrize(
    ("write", "label"),
    [
        (persyst, "go"),
        (bci2000, "7"),
        (egi, "DIN1"),
        (nicolet, None),
        (fieldtrip, None),
        (xdf, "go"),
        (matlab_73, "7"),
    ],
)
def test_a_rarer_format_gives_back_what_was_planted(write, label, tmp_path):
    write(tmp_path)
    (path,) = data.find_recordings(tmp_path)
    found = data.read_recording(path)
    assert found.sfreq == 100
    assert_near(found.signal, CLEAN.signal, 1e-3)
    assert [(round(e.onset, 2), e.label) for e in found.events] == [(1.0, label)] * bool(label)


def test_fieldtrips_trials_with_their_classes(tmp_path):
    cells = np.empty(4, object)
    cells[:] = list(COUNTS.T.reshape(3, 4, 100).swapaxes(0, 1) / 10)
    content = {"trial": cells, "fsample": 100.0, "trialinfo": [[1, 9], [2, 9], [2, 9], [1, 9]]}
    io.savemat(tmp_path / "a.mat", {"data": content | {"label": np.array(CLEAN.channels, object)}})
    trials = data.load_folder(tmp_path, [1, 2], tmin=0, tmax=1)
    assert (trials.channels, trials.y.tolist()) == (CLEAN.channels, [0, 1, 1, 0])
    assert_near(trials.x, CLEAN.signal.view(3, 4, 100).transpose(0, 1), 1e-3)


def test_a_neuralynx_folder_is_one_recording(tmp_path):
    (tmp_path / "night").mkdir()
    counts = np.tile(COUNTS, (4, 1))[:1536]
    for k, name in enumerate(CLEAN.channels):
        lines = ["######## Neuralynx Data File Header", "-FileType NCS", "-FileVersion 3.4"]
        lines += ['-ApplicationName Cheetah "6.3.2"', "-TimeCreated 2020/03/04 12:00:00"]
        lines += ["-TimeClosed 2020/03/04 12:00:02", "-RecordSize 1044", "-SamplingFrequency 1000"]
        lines += [
            "-ADBitVolts 0.0000001",
            "-ADMaxValue 32767",
            f"-AcqEntName {name}",
            "-NumADChannels 1",
        ]
        lines += [f"-ADChannel {k}", "-InputRange 3276", "-InputInverted False"]
        lines += ["-AcquisitionSystem AcqSystem1 DigitalLynxSX", "-DspLowCutFrequency 0.1"]
        lines += [
            "-DspHighCutFrequency 400",
            "-DSPLowCutFilterEnabled True",
            "-DSPHighCutFilterEnabled True",
        ]
        records = (
            struct.pack("<QIII", 10**6 + 512_000 * n, k, 1000, 512) + part.astype("<i2").tobytes()
            for n, part in enumerate(counts[:, k].reshape(3, 512))
        )
        header = "\r\n".join([*lines, ""]).encode().ljust(2**14, b"\0")
        (tmp_path / f"night/{name}.ncs").write_bytes(header + b"".join(records))
    (path,) = data.find_recordings(tmp_path)
    assert_near(data.read_recording(path, channels=CLEAN.channels).signal, 1e-7 * counts.T, 1e-5)


def test_a_bci2000_file_that_ends_within_its_header_is_refused(tmp_path):
    bci2000(tmp_path)
    (tmp_path / "a.dat").write_bytes((tmp_path / "a.dat").read_bytes()[:100])
    with pytest.raises(InputError, match="HeaderLen"):
        data.read_recording(tmp_path / "a.dat")


def test_an_egi_folder_is_one_recording(tmp_path):
    montage = mne.channels.make_standard_montage("GSN-HydroCel-32")
    written = simulated(montage.ch_names, 4, 250.0, events=[])
    with warnings.catch_warnings(action="ignore"):
        import mffpy
        from mffpy.bin_writer import BinWriter

        writer, samples = mffpy.Writer(str(tmp_path / "a.mff")), BinWriter(sampling_rate=250)
        writer.addxml("fileInfo", recordTime=as_raw(written).set_meas_date(1e9).info["meas_date"])
        writer.add_coordinates_and_sensor_layout("HydroCel GSN 32 1.0")
        samples.add_block(1e6 * written.signal.numpy())
        writer.addbin(samples)
        writer.write()
    (path,) = data.find_recordings(tmp_path)
    assert_near(data.read_recording(path).signal, written.signal, 1e-5)


@pytest.mark.parametrize(("write", "package"), [(xdf, "pyxdf"), (matlab_73, "pymatreader")])
def test_a_missing_package_names_the_extra(write, package, tmp_path, monkeypatch):
    write(tmp_path)
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(InputError, match=r"pip install \"\.\[formats\]\""):
        data.read_recording(next(tmp_path.iterdir()))


def test_real_neuroscan_eeglab_and_xdf_files(recordings):
    path = recordings / "formats/cnt/scan41_short.cnt"
    raw = mne.io.read_raw_cnt(path, data_format="int16", verbose="error")
    found = data.read_recording(path)
    assert (len(found.channels), found.sfreq, len(found.events)) == (124, 400, len(raw.annotations))
    assert_near(found.signal, raw.get_data(found.channels), 1e-6)
    assert len(data.read_recording(recordings / "formats/eeglab/test_raw_hdf5.set").channels) == 256
    found = data.read_recording(recordings / "formats/xdf/minimal.xdf")
    assert_near(found.signal[:, :2].T, [[192e-6, 255e-6, 238e-6], [12e-6, 22e-6, 32e-6]], 1e-6)
    assert [(round(e.onset, 3), e.label) for e in found.events[1:3]] == [
        (0.2, "Hello"),
        (0.3, "World"),
    ]


@pytest.mark.parametrize(
    ("name", "factor", "unit"),
    [("a_raw.fif", 1e6, "uV"), ("a.set", 1e-6, "V"), ("a.vhdr", 1e-6, "V"), ("a.edf", 1e3, "nV")],
)
def test_numbers_in_another_unit_than_the_file_says(name, factor, unit, tmp_path):
    wrong, path = replace(CLEAN, signal=CLEAN.signal * factor), tmp_path / name
    if path.suffix in (".fif", ".edf"):
        (write_fif if path.suffix == ".fif" else write_edf)(path, wrong)
    else:
        mne.export.export_raw(path, as_raw(wrong), verbose="error")
    with pytest.warns(UserWarning, match="implausible.*unit="):
        data.read_recording(path)
    assert_near(data.read_recording(path, unit=unit).signal, CLEAN.signal, 1e-3)


def test_the_unit_leaves_a_plausible_file_alone(tmp_path):
    path = write_fif(tmp_path / "a_raw.fif", CLEAN)
    assert data.read_recording(path, unit="uV").signal.equal(CLEAN.signal)


def test_the_lowest_value_of_a_gdf_file_is_a_gap(tmp_path):
    signal = PLANTED.signal.clone()
    signal[:, 200:230], signal[:, 300] = -300e-6, -299.98e-6
    write_gdf(tmp_path / "a.gdf", replace(PLANTED, signal=signal))
    found = data.read_recording(tmp_path / "a.gdf").signal
    assert found.isnan().all(0).nonzero()[:, 0].tolist() == list(range(200, 230))
    assert found.isnan().sum() == 90


@given(st.lists(st.tuples(st.integers(0, 5), st.integers(2, 9)), min_size=2, max_size=30))
def test_triggers_are_those_of_find_events(steps):
    codes = np.repeat(*np.array(steps).T)
    info = mne.create_info(["Cz", "STI 014", "STI 001"], 100, ["eeg", "stim", "stim"])
    raw = mne.io.RawArray([0 * codes, codes, codes & 1], info, first_samp=77, verbose="error")
    expected = [(n - 77, str(code)) for n, _, code in mne.find_events(raw, verbose="error")]
    assert [(round(100 * e.onset), e.label) for e in data.from_mne(raw).events] == expected
