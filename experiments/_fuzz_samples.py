"""Small simulated files for each parser that the project wrote, with the call that reads them."""

import datetime
from collections.abc import Callable
from functools import partial
from pathlib import Path

import edfio
import numpy as np

from eegtorch import data, forward

Case = tuple[Path, Callable[[], object]]
X = (20 * np.random.default_rng(0).standard_normal((200, 24))).round(2)


def _edf(path: Path, **header: object) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    names = ("C3", "Cz", "MARKER")
    rows = (X[:, 0], X[:, 1], 1.0 * (np.arange(200) % 50 == 9))
    signals = [
        edfio.EdfSignal(x, 10, label=n, physical_dimension="uV")
        for n, x in zip(names, rows, strict=True)
    ]
    edfio.Edf(signals, annotations=[edfio.EdfAnnotation(1, 2, "go")], **header).write(path)
    return path


def _text(path: Path, *lines: str) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join(lines) + "\n")
    return path


def _signals(folder: Path) -> list[Case]:
    def table(name: str, header: str, row: Callable[[int, list[str]], str]) -> Case:
        lines = (row(k, list(map(str, X[k]))) for k in range(100))
        path = _text(folder / name, *header.splitlines(), *lines)
        return path, partial(data.read_recording, path)

    return [
        table(
            "plain.csv",
            "time;C3 (uV);C4 (uV);label",
            lambda k, x: f"{k / 250};{x[0]};{x[1]};{k // 30}".replace(".", ","),
        ),
        table(
            "classes.csv",
            "# sfreq=100\nindex,C3,C4,eyes",
            lambda k, x: f"{k},{x[0]},{x[1]},{k // 50}",
        ),
        table(
            "muse.csv",
            "TimeStamp,RAW_TP9,RAW_AF7,Elements",
            lambda k, x: (
                f"2020-03-01 12:00:{k / 256:06.3f},"
                + (",,/Marker/1" if k == 9 else f"{x[0]},{x[1]}")
            ),
        ),
        table(
            "vibe.csv",
            "Time:512Hz,Epoch,C3,Event Id,Event Date,Event Duration",
            lambda k, x: f"{k / 512},0,{x[0]}," + ("1:2,0.1:0.2,0:0" if k == 9 else ",,"),
        ),
        table(
            "flow.csv",
            "",
            lambda k, x: "\t".join([str(k), *x[:12], f"{1.7e9 + k / 200:.6f}", str(k % 40 // 39)]),
        ),
        table(
            "open.txt",
            "%OpenBCI Raw EEG Data\n%Sample Rate = 250.0 Hz",
            lambda k, x: ", ".join([str(k), *x[:11]]),
        ),
    ]


def _seizures(folder: Path) -> list[Case]:
    def beside(recording: str, name: str, *lines: str) -> Case:
        path = _edf(folder / name.replace(".", "") / recording, starttime=datetime.time(12))
        return _text(path.with_name(name), *lines), partial(
            data.read_seizures, path, data.open_recording(path)
        )

    return [
        beside("a_eeg.edf", "a_events.tsv", "onset\tduration\teventType", "2\t5\tsz", "9\t1\tbckg"),
        beside(
            "a.edf",
            "a.csv_bi",
            "# version = csv_v1.0.0",
            "channel,start_time,stop_time,label",
            "TERM,2.0,4.0,seiz",
        ),
        beside("a.edf", "a.tse_bi", "version = tse_v1.0.0", "0.0 2.0 bckg 1.0", "2.0 4.0 seiz 1.0"),
        beside(
            "chb01_01.edf",
            "chb01-summary.txt",
            "File Name: chb01_01.edf",
            "Number of Seizures in File: 1",
            "Seizure Start Time: 2 seconds",
            "Seizure End Time: 5 seconds",
        ),
        beside(
            "PN00-1.edf",
            "Seizures-list-PN00.txt",
            "File name: PN00-1.edf",
            "Registration start time: 12.00.00",
            "Seizure start time: 12.00.02",
            "Seizure end time: 12.00.09",
        ),
    ]


def _tables(folder: Path) -> list[Case]:
    events = _text(
        folder / "events.tsv",
        "onset\tduration\ttrial_type\tvalue",
        "1\t0\tgo\t1",
        "12:00:05\t1\tgo\t2",
    )
    places = _text(
        folder / "places.csv", "name,x (mm),y,z", "C3,-60,0,60", "C4,60,0,60", "Oz,0,-90,n/a"
    )
    recording = _edf(folder / "sub-1/eeg/sub-1_task-a_eeg.edf")
    kinds = _text(
        recording.with_name("sub-1_channels.tsv"),
        "name\ttype\tstatus",
        "C3\tEEG\tbad",
        "Cz\tEEG\tgood",
    )
    return [
        (events, partial(data.read_events, events, start=datetime.datetime(2020, 3, 1, 12))),
        (places, partial(data.read_electrodes, places)),
        (kinds, partial(data.open_recording, recording)),
    ]


def _binary(folder: Path) -> dict[str, list[Case]]:
    whole, broken = _edf(folder / "whole.edf"), _edf(folder / "broken.edf")
    broken.write_bytes(
        broken.read_bytes().replace(b"EDF+C", b"EDF+D").replace(b"+19\x14", b"+29\x14")
    )
    content = {
        "data": X[:, :2].T,
        "fs": 100,
        "channels": ["C3", "C4"],
        "trig": np.arange(200) // 99,
    }
    np.savez(folder / "a.npz", **content)
    rest = "[ State Vector Definition ]\r\nStimulusCode 8 0 0 0\r\n[ Parameter Definition ]\r\n"
    rest += "Source int SamplingRate= 100\r\nSource floatlist SourceChGain= 1 0.1muV\r\n\r\n"
    first = f"BCI2000V= 1.1 HeaderLen= {len(rest) + 62:5} SourceCh= 1 StatevectorLen= 1\r\n"
    (folder / "a.dat").write_bytes((first + rest).encode() + bytes(range(150)))
    files = {"edf": [whole, broken], "arrays": [folder / n for n in ("a.npz", "a.dat")]}
    cases = {
        name: [(f, partial(data.read_recording, f)) for f in paths] for name, paths in files.items()
    }
    cases["edf"].append((whole, partial(data.read_events, whole)))
    return cases


def _heads(folder: Path) -> list[Case]:
    sphere = forward.icosphere(0)
    points = [" ".join(f"{v:.4f}" for v in row * 2) for row in sphere.vertices.tolist()]
    faces = [" ".join(map(str, row)) for row in sphere.triangles.tolist()]
    mesh = _text(folder / "a.tri", "- 12", *points, "- 20 20 20", *faces)
    geometry = _text(
        folder / "a.geom",
        "# Domain Description 1.1",
        "Interfaces 1",
        'Interface Head: "a.tri"',
        "Domains 2",
        "Domain Brain: -Head",
        "Domain Air: +Head",
    )
    values = _text(
        folder / "a.cond", "# Properties Description 1.0 (Conductivities)", "Air 0.0", "Brain 1"
    )
    read = partial(forward.read_openmeeg, geometry, values, unit="m")
    return [(mesh, partial(forward.read_surface, mesh, unit="m")), (geometry, read), (values, read)]


def samples(folder: Path) -> dict[str, list[Case]]:
    """By parser. Each is read once, to show that it is whole."""
    found = {"signals": _signals(folder), "seizures": _seizures(folder), "tables": _tables(folder)}
    found |= _binary(folder) | {"heads": _heads(folder)}
    for cases in found.values():
        for _, read in cases:
            read()
    return found
