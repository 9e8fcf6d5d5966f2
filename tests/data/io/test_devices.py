"""Exports of acquisition programs, simulated in the layouts that those write."""

import csv
from datetime import datetime, timedelta

import numpy as np
import pytest
from scipy import io

from eegtorch import data
from eegtorch.errors import InputError
from tests.compare import assert_near, noise
from tests.files import simulated, write_csv, write_edf

N = 1280
X, ROWS, ONES = (20 * noise(16, N).numpy()).round(3), np.arange(N), np.ones(N)
MUSE = ["TP9", "AF7", "AF8", "TP10"]


def pulses(codes, empty=0):
    return [codes.get(row, empty) for row in range(N)]


def check(found, channels, sfreq, events, first=0):
    assert (found.channels, found.sfreq) == (channels, sfreq)
    assert_near(found.signal, 1e-6 * X[first : first + len(channels)], 1e-4)
    assert [(round(e.onset * sfreq), e.label) for e in found.events] == list(events.items())


def test_emotivpro_as_edf(tmp_path):
    written = simulated(["COUNTER", "AF3", "T7", "Pz", "MARKER", "CQ_AF3"], 10, 128.0, events=[])
    written.signal[1:4] = 1e-6 * written.signal.new_tensor(X[:3])
    written.signal[4] = 1e-6 * written.signal.new_tensor(pulses({128: 1, 384: 2, 640: 1, 896: 2}))
    for name in ("a.edf", "a.md.edf"):
        write_edf(tmp_path / name, written)
    (path,) = data.find_recordings(tmp_path)
    check(
        data.read_recording(path),
        ["AF3", "T7", "Pz"],
        128,
        {128: "1", 384: "2", 640: "1", 896: "2"},
    )


def test_emotivpro_as_text(tmp_path):
    header = (
        "Timestamp,OriginalTimestamp,EEG.Counter,EEG.Interpolated,EEG.AF3,EEG.T7,EEG.Pz,EEG.RawCq"
    )
    header += (
        ",EEG.Battery,MarkerIndex,MarkerType,MarkerValueInt,EEG.MarkerHardware,CQ.AF3,POW.AF3.Theta"
    )
    times, sometimes = (
        (1.7e9 + ROWS / 128).round(6),
        pulses(dict.fromkeys(range(0, N, 16), 3.5), ""),
    )
    marks = [pulses({200: 1}, ""), pulses({200: 1}, ""), pulses({200: 22}, ""), pulses({500: 5})]
    columns = [
        times,
        times,
        ROWS % 128,
        0 * ONES,
        *X[:3],
        500 * ONES,
        4 * ONES,
        *marks,
        4 * ONES,
        sometimes,
    ]
    title = "title:a, start timestamp:1700000000.0, headset type:INSIGHT,"
    title += " sampling rate:eeg_128;mot_64, samples:1280, version:2.1"
    path = write_csv(tmp_path / "a.csv", header.split(","), columns, heading=[title])
    check(data.read_recording(path), ["AF3", "T7", "Pz"], 128, {200: "22", 500: "5"})


@pytest.mark.parametrize("sfreq", [220, 256])
def test_mind_monitor_with_short_rows_and_rows_of_events(sfreq, tmp_path):
    header = [
        "TimeStamp",
        *(f"{k}_{n}" for k in ("Alpha", "RAW") for n in MUSE),
        "HSI_TP9",
        "Battery",
        "Elements",
    ]
    times = [
        f"{datetime(2020, 3, 1) + timedelta(seconds=k / sfreq):%F %T.%f}"[:-3] for k in range(N)
    ]
    path = write_csv(
        tmp_path / "a.csv", header, [times, *[0.6 * ONES] * 4, *X[:4], ONES, 90 * ONES]
    )
    lines = path.read_text().splitlines()
    for row, label in ((700, "/Marker/1"), (30, "/muse/elements/blink")):
        lines.insert(1 + row, times[row] + "," * 11 + label)
    path.write_text("\n".join(lines))
    check(data.read_recording(path), MUSE, sfreq, {30: "/muse/elements/blink", 700: "/Marker/1"})
    assert data.read_recording(path, channels=["RAW_AF7", "Alpha_TP9"]).channels == [
        "RAW_AF7",
        "Alpha_TP9",
    ]


@pytest.mark.parametrize(("width", "n_eeg", "sfreq"), [(24, 8, 250), (15, 4, 200), (32, 16, 125)])
def test_brainflow(width, n_eeg, sfreq, tmp_path):
    spare = [0.3 * noise(N, seed=1).numpy()] * (width - n_eeg - 3)
    clock, codes = (1.7e9 + ROWS / sfreq).round(6), {250: 1, 500: 2, 750: 1, 1000: 2}
    path = write_csv(
        tmp_path / "a.csv", [], [ROWS % 256, *X[:n_eeg], *spare, clock, pulses(codes)], "\t"
    )
    names, events = [f"ch{k + 1}" for k in range(n_eeg)], {k: str(v) for k, v in codes.items()}
    for given in (None, sfreq):
        check(data.read_recording(path, sfreq=given), names, sfreq, events)


def test_openvibe_times_its_own_events(tmp_path):
    header = [
        "Time:512Hz",
        "Epoch",
        "Channel 1",
        "Channel 2",
        "Event Id",
        "Event Date",
        "Event Duration",
    ]
    marks = [pulses({512: cell}, "") for cell in ("33024:769", "1.0:1.03125", "0:0.5")]
    path = write_csv(tmp_path / "a.csv", header, [ROWS / 512, ROWS // 32, *X[:2], *marks])
    found = data.read_recording(path)
    check(found, header[2:4], 512, {512: "33024", 528: "769"})
    assert found.events[1].duration == 0.5


@pytest.mark.parametrize("has_header", [True, False])
def test_unicorn(has_header, tmp_path):
    names = [f"EEG {k + 1}" if has_header else f"ch{k + 1}" for k in range(8)]
    motion = [f"{kind} {axis}" for kind in ("Accelerometer", "Gyroscope") for axis in "XYZ"]
    header = [*names, *motion, "Battery Level", "Counter", "Validation Indicator"] * has_header
    path = write_csv(tmp_path / "a.csv", header, [*X[:14], 66.7 * ONES, ROWS + 900, ONES])
    check(data.read_recording(path), names, 250, {})


@pytest.mark.parametrize("name", ["target", "label", "Class", "y", "eye_state", "eyeDetection"])
def test_a_column_of_classes_gives_spans_with_class_0(name, tmp_path):
    path = write_csv(tmp_path / "a.csv", ["O1", "O2", "Pz", name], [*X[:3], ROWS // 320 % 2])
    found = data.read_recording(path, sfreq=100)
    assert found.channels == ["O1", "O2", "Pz"]
    assert found.events == [(320 * k / 100, 3.2, str(k % 2)) for k in range(4)]
    trials = data.load_folder(tmp_path, [0, 1], window=1.6, sfreq=100)
    assert trials.y.tolist() == [0, 0, 1, 1] * 2


def test_zeros_between_pulses_are_no_class(tmp_path):
    path = write_csv(tmp_path / "a.csv", ["O1", "label"], [X[0], pulses({100: 1, 300: 2})])
    check(data.read_recording(path, sfreq=100), ["O1"], 100, {100: "1", 300: "2"})


def test_a_matlab_file_with_the_signal_in_y_and_signed_codes(tmp_path):
    codes = np.array(pulses({100: -1, 300: 1}))[:, None]
    io.savemat(tmp_path / "a.mat", {"y": X[:3].T, "trig": codes, "fs": 250})
    check(
        data.read_recording(tmp_path / "a.mat"), ["ch1", "ch2", "ch3"], 250, {100: "-1", 300: "1"}
    )


@pytest.mark.parametrize("blank", [[0], [0, 1, 2], [N - 1], [500]])
def test_blank_time_cells_do_not_bend_the_rate(blank, tmp_path):
    times = ["" if k in blank else k / 250 for k in range(N)]
    check(
        data.read_recording(write_csv(tmp_path / "a.csv", ["time", "Cz"], [times, X[0]])),
        ["Cz"],
        250,
        {},
    )


@pytest.mark.parametrize("row", [0, 600])
@pytest.mark.parametrize("cell", ["#DIV/0!", "#VALUE!", "#NAME?", "#######"])
def test_a_spreadsheets_error_is_named_and_is_no_comment(cell, row, tmp_path):
    times = [cell if k == row else k / 250 for k in range(N)]
    with pytest.raises(InputError) as raised:
        data.read_recording(write_csv(tmp_path / "a.csv", ["time", "Cz"], [times, X[0]]))
    assert f"line {row + 2} has '{cell}' for a number" in str(raised.value)


@pytest.mark.parametrize("name", ["Total", "Mean", "Grand Total", ""])
def test_a_row_of_totals_is_no_electrode(name, tmp_path):
    rows = ["name,x,y,z", "C3,-60,0,60", "C4,60,0,60", "Oz,0,-90,10", f"{name},0,-90,130"]
    (tmp_path / "a.csv").write_text("\n".join(rows))
    assert data.read_electrodes(tmp_path / "a.csv").channels == ["C3", "C4", "Oz"]


def test_exports_as_a_spreadsheet_saves_them(tmp_path):
    times = [f"2020-03-01 12:00:{k / 256:06.3f}" for k in range(N)]
    rows = [
        ["TimeStamp", "RAW_TP9", "Elements"],
        *zip(times, X[0], [""] * N, strict=True),
        ["Total", 9, ""],
    ]
    with (tmp_path / "a.csv").open("w", newline="") as stream:
        csv.writer(stream, quoting=csv.QUOTE_ALL).writerows(rows)
    check(data.read_recording(tmp_path / "a.csv"), ["TP9"], 256, {})
    columns = [ROWS % 200, *X[:12], 1.7e9 + ROWS / 200, pulses({7: 3}), [""] * N]
    names = [f"ch{k + 1}" for k in range(4)]
    check(
        data.read_recording(write_csv(tmp_path / "b.csv", [], columns, "\t")), names, 200, {7: "3"}
    )
