"""Tables of signals, events and electrodes, as people save them."""

import csv
import random
from datetime import datetime, timedelta

import numpy as np
import pytest
import torch

from eegtorch import data
from eegtorch.errors import InputError
from tests.compare import assert_near, noise

X = (20 * noise(2, 600)).numpy().round(3)


def saved(path, rows, rng):
    """The table in a random dialect. Floats are numbers, and the first row is the header."""
    delimiter = rng.choice([",", ", ", ";", "\t", "   "])
    comma = "," not in delimiter and rng.random() < 0.5
    quote = '"{}"' if rng.random() < 0.2 else "{}"
    case = rng.choice([str, str.upper, str.lower])

    def cell(value):
        text = (
            "n/a" if value is None else f"{value:.4f}" if isinstance(value, float) else str(value)
        )
        return quote.format(text.replace(".", ",") if comma and isinstance(value, float) else text)

    lines = [delimiter.join(map(cell, row)) for row in [list(map(case, rows[0])), *rows[1:]]]
    for _ in range(rng.randrange(3)):
        lines.insert(
            rng.randrange(1, len(lines) + 1), rng.choice(["", delimiter * (len(rows[0]) - 1)])
        )
    lines = (
        rng.choice([[], ["Export of Müller's study"], ["# made in 2020, v1.2", "# lab 3"]]) + lines
    )
    text = rng.choice(["\n", "\r\n", "\r"]).join(lines) + rng.choice(["", "\n"])
    path.write_bytes(
        text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]))
    )
    return path


@pytest.mark.parametrize("seed", range(8))
def test_every_dialect_gives_the_same_values(seed, tmp_path):
    rng = random.Random(seed)
    for _ in range(12):
        rows = [
            [k / 200, float(a), None if k == 50 else float(b), 7 * (k == 20)]
            for k, (a, b) in enumerate(X.T[:100])
        ]
        found = data.read_recording(
            saved(tmp_path / "a.csv", [["Time", "Fp1", "Cz", "Marker"], *rows], rng)
        )
        assert (found.sfreq, found.channels, found.events) == (200, ["Fp1", "Cz"], [(0.1, 0, "7")])
        assert found.signal.isnan().nonzero().tolist() == [[1, 50]]
        assert_near(found.signal[:, :50], 1e-6 * X[:, :50], 1e-6)

        events = [
            [rng.randrange(10**7) / 1000, rng.choice([None, 1.5]), rng.choice(["été", "left"])]
            for _ in range(5)
        ]
        file = saved(tmp_path / "e.tsv", [["onset", "duration", "trial_type"], *events], rng)
        assert data.read_events(file) == sorted((a, b or 0, c) for a, b, c in events)

        places = [
            ["Cz", 0.0, 0.5, 90.0],
            ["T7", -85.25, 0.0, 0.0],
            ["T8", 85.0, 0.0, 0.0],
            ["A1", None, None, None],
        ]
        names, positions = data.read_electrodes(
            saved(tmp_path / "p.txt", [["name", "x", "y", "z"], *places], rng)
        )
        assert names == ["Cz", "T7", "T8", "A1"]
        assert_near(positions[:3], np.array([row[1:] for row in places[:3]]) / 1000, 1e-12)
        assert positions[3].isnan().all()


def write(tmp_path, header, row, name="a.csv", rows=range(600)):
    path = tmp_path / name
    path.write_text("\n".join([header, *(row(k, *X[:, k]) for k in rows)]), "utf-8")
    return path


def night(k):
    return datetime(2020, 1, 1, 23, 59, 59) + timedelta(seconds=k / 250)


@pytest.mark.parametrize(
    ("header", "row", "options"),
    [
        ("C3,C4", lambda k, a, b: f"{a},{b}", {"sfreq": 250}),
        ("", lambda k, a, b: f"{a} {b}", {"sfreq": 250}),
        ("", lambda k, a, b: f"{k / 250},{a},{b}", {}),
        (",0,1", lambda k, a, b: f"{k},{a},{b}", {"sfreq": 250}),
        ("# C3,C4", lambda k, a, b: f"{a * 1e-6},{b * 1e-6}", {"sfreq": 250}),
        ("# Sampling rate: 250 Hz\nC3,C4,", lambda k, a, b: f"{a},{b},", {}),
        ("time (ms),C3 (mV),C4 [µV],AccX (g)", lambda k, a, b: f"{4 * k},{a / 1000},{b},1", {}),
        ("t;C3;C4\ns;mV;mV", lambda k, a, b: f"{k / 250};{a / 1000};{b / 1000}", {}),
        (
            "C3,C4,timestamp",
            lambda k, a, b: f"{a / 1000},{b / 1000},{1600000000000 + 4 * k}",
            {"unit": "mV"},
        ),
        (
            "Sample Index,Time,C3,C4,ECG,Gyro X",
            lambda k, a, b: f"{k % 256},{night(k):%H:%M:%S.%f},{a},{b},3,1",
            {},
        ),
        ("datetime,C3,C4", lambda k, a, b: f"{night(k).isoformat()},{a},{b}", {}),
        (
            "%OpenBCI Raw EEG Data\n%Number of channels = 2\n%Sample Rate = 250.0 Hz",
            lambda k, a, b: f"{k % 256}, {a}, {b}, 0.1, 0.2, 0.9",
            {},
        ),
    ],
)
def test_layouts(header, row, options, tmp_path):
    found = data.read_recording(write(tmp_path, header, row), **options)
    assert found.sfreq == 250
    assert_near(found.signal, 1e-6 * X, 1e-6)


def test_one_column_with_a_decimal_comma_and_a_channel_in_each_row(tmp_path):
    found = data.read_recording(
        write(tmp_path, "", lambda k, a, b: str(a).replace(".", ",")), sfreq=100
    )
    assert_near(found.signal, 1e-6 * X[:1], 1e-6)
    long = np.tile(X, 4)
    (tmp_path / "wide.txt").write_text(
        "\n".join(
            f"{n}\t" + "\t".join(map(str, row)) for n, row in zip(["O1", "O2"], long, strict=True)
        )
    )
    found = data.read_recording(tmp_path / "wide.txt", sfreq=100)
    assert found.channels == ["O1", "O2"]
    assert_near(found.signal, 1e-6 * long, 1e-6)


@pytest.mark.parametrize(
    ("header", "clock"),
    [
        ("time", lambda k: k / 256),
        ("time", lambda k: round(k / 256, 3)),
        ("timestamp", lambda k: 1.6e9 + (k // 4 * 4 + 3) / 256),
        ("counter", lambda k: k % 200),
    ],
)
def test_dropped_samples_keep_their_place(header, clock, tmp_path):
    kept = [k for k in range(600) if not 200 <= k < 224]
    path = write(
        tmp_path,
        f"{header},C3,C4,marker",
        lambda k, a, b: f"{clock(k)},{a},{b},{'go' * (k == 512)}",
        rows=kept,
    )
    found = data.read_recording(path, sfreq=256 if header == "counter" else None)
    assert found.sfreq == 256
    assert found.events == [(200 / 256, 24 / 256, "BAD_gap"), (2, 0, "go")]
    assert found.signal[:, 200:224].isnan().all()
    assert_near(found.signal[:, kept], 1e-6 * X[:, kept], 1e-6)


@pytest.mark.parametrize(
    ("header", "row", "options", "message"),
    [
        ("C3,C4", lambda k, a, b: f"{a},{b}", {}, "give it with sfreq"),
        ("time,C3", lambda k, a, b: f"{k},{a}", {}, "give it with sfreq"),
        ("time,C3", lambda k, a, b: f"{k / 250},{a}", {"sfreq": 100}, "contradicts the 250 Hz"),
        ("time,C3 (uV)", lambda k, a, b: f"{k / 250},{a}", {"unit": "mV"}, "contradicts the uV"),
        (
            "",
            lambda k, a, b: f"{a:.0f},{k + 10}".replace("-0,", "0,"),
            {"sfreq": 1},
            "two channels or one",
        ),
        ("C3,C4", lambda k, a, b: f"{a},{b}".replace(".", ","), {"sfreq": 1}, "decimal commas"),
        (
            "C3,C4",
            lambda k, a, b: f"{a},{'oops' if k == 500 else b}",
            {"sfreq": 1},
            "line 502 has 'oops'",
        ),
        (
            "C3,C4",
            lambda k, a, b: f"{a}" if k == 500 else f"{a},{b}",
            {"sfreq": 1},
            "line 502 has 1 cells",
        ),
        ("time,C3", lambda k, a, b: f"{k % 500 / 250},{a}", {}, "backward after row 500"),
        ("time,C3", lambda k, a, b: f"{k / 250 + 1e7 * (k > 500)},{a}", {}, "limit is 31"),
        ("time,ECG", lambda k, a, b: f"{k / 250},{a}", {}, "holds no EEG"),
        ("Notes", lambda k, a, b: "some words", {}, "no rows of numbers"),
    ],
)
def test_what_is_unclear_is_refused_with_the_remedy(header, row, options, message, tmp_path):
    with pytest.raises(InputError, match=f"a.csv.*{message}"):
        data.read_recording(write(tmp_path, header, row), **options)


def test_an_odd_amplitude_and_a_cut_line_draw_warnings(tmp_path):
    with pytest.warns(UserWarning, match="implausible.*unit="):
        data.read_recording(write(tmp_path, "C3", lambda k, a, b: f"{a / 1000}"), sfreq=100)
    with pytest.warns(UserWarning, match="cut short"):
        found = data.read_recording(
            write(tmp_path, "C3,C4", lambda k, a, b: f"{a},{b}" if k < 599 else "1."), sfreq=100
        )
    assert found.n_samples == 599


def test_events_by_the_clock_pass_midnight_and_those_beside_a_recording_are_its_cues(tmp_path):
    path = write(
        tmp_path, "time,C3", lambda k, a, b: f"{night(k).isoformat()},{a}", "sub-1_eeg.csv"
    )
    table = tmp_path / "sub-1_events.tsv"
    table.write_text("Start\tEnd\tLabel\n23:59:59.5\t00:00:00.25\ta\n12:00:01 AM\tn/a\tb\n")
    assert data.read_recording(path).events == [(0.5, 0.75, "a"), (2, 0, "b")]
    with pytest.raises(InputError, match="start is not known"):
        data.read_events(table)
    (tmp_path / "README.txt").write_text("Words, 12 of them.\n" * 200)
    assert data.find_recordings(tmp_path) == [path]


def test_real_exports(recordings):
    old, new = (
        data.read_recording(path) for path in sorted((recordings / "formats/openbci").glob("*.txt"))
    )
    assert (old.sfreq, new.sfreq, old.signal.shape, new.events) == (250, 250, (8, 2500), [])
    assert old.signal.equal(new.signal[:, :2500])
    assert old.signal[7, 0] == pytest.approx(1740.11e-6)
    path = data.find_recordings(recordings / "muse_p300")[0]
    muse, plain = data.read_recording(path), np.loadtxt(path, delimiter=",", skiprows=1)
    assert (muse.sfreq, muse.channels) == (256, ["TP9", "AF7", "AF8", "TP10"])
    assert_near(muse.signal, 1e-6 * torch.from_numpy(plain[:, 1:5].T), 1e-6)
    assert muse.events == [(k / 256, 0, f"{plain[k, 6]:.0f}") for k in np.flatnonzero(plain[:, 6])]


def test_a_row_of_dashes_under_the_header_is_no_data(tmp_path):
    file = tmp_path / "a.csv"
    file.write_text("C3,C4\n-,-\n" + "".join(f"{a},{b}\n" for a, b in X.T))
    assert_near(data.read_recording(file, sfreq=100).signal, 1e-6 * X, 1e-6)
    file.write_text("name,x,y,z\n,-,-,-\nC3\0,-65,0,64\nC4,65,0,64\n")
    assert data.read_electrodes(file).channels == ["C3", "C4"]


@pytest.mark.parametrize(("name", "style"), [("C4", "({})"), ("C4 (uV)", "{}-")])
def test_a_channel_of_odd_numbers_is_refused_and_not_dropped(name, style, tmp_path):
    rows = (f"{a},{b if b > 10 else style.format(abs(b))}\n" for a, b in X.T)
    (tmp_path / "a.csv").write_text(f"C3,{name}\n" + "".join(rows))
    with pytest.raises(InputError, match="for a number"):
        data.read_recording(tmp_path / "a.csv", sfreq=100)


def test_spaced_names_and_a_stray_byte(tmp_path):
    (tmp_path / "a.csv").write_bytes("Onset,Trial Type\n1,Fü".encode() + b"\xdfe\n")
    assert data.read_events(tmp_path / "a.csv") == [(1, 0, "Füße")]


@pytest.mark.parametrize("delimiter", ["\t", ",", ";"])
def test_a_quoted_cell_may_run_over_several_lines(delimiter, tmp_path):
    rows = [["onset", "duration", "trial_type", "note"], [1, 0, "a", 'moved,\n"twice"\n2 times']]
    rows += [[2, 0, "b\nc", "x\ny"], [3, 0, "a", ""]]
    with (tmp_path / "a.csv").open("w", newline="") as stream:
        csv.writer(stream, delimiter=delimiter).writerows(rows)
    assert data.read_events(tmp_path / "a.csv") == [(1, 0, "a"), (2, 0, "b\nc"), (3, 0, "a")]


def test_stray_quotes_swallow_no_row(tmp_path):
    (tmp_path / "a.csv").write_text('onset,duration,label,note\n1,0,a,"\n2,0,b,"\n3,0,a,5" disk\n')
    assert data.read_events(tmp_path / "a.csv") == [(1, 0, "a"), (2, 0, "b"), (3, 0, "a")]
