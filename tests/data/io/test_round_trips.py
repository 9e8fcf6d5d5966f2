"""What is written, by another library or by eegtorch, is read back."""

import csv
import io
import tempfile
from pathlib import Path

import edfio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eegtorch import data
from eegtorch._runtime.tables import table
from eegtorch._runtime.text import is_missing, number, read_table

# The readers trim cells, so these begin and end with a letter or a digit.
LABELS = st.from_regex(r"[a-zé0-9]([a-zA-Zé0-9 ,;\"'#|/+.µ-]{0,10}[a-zé0-9])?", fullmatch=True)
TIMES = st.integers(0, 10**7).map(lambda k: k / 1000)
EVENTS = st.lists(
    st.builds(data.Event, TIMES, TIMES, LABELS.filter(lambda label: not is_missing(label))),
    min_size=1,
    max_size=12,
)


def read_back(read, name, content):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, name).write_bytes(content)
        return read(Path(folder, name))


@given(
    EVENTS,
    st.sampled_from("\t,;"),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.permutations(range(3)),
    st.sampled_from(".,"),
)
def test_events_in_any_dialect(events, delimiter, quoting, ending, encoding, order, decimal):
    text = io.StringIO()
    rows = [[*(repr(t).replace(".", decimal) for t in event[:2]), event.label] for event in events]
    csv.writer(text, delimiter=delimiter, quoting=quoting, lineterminator=ending).writerows(
        [row[k] for k in order] for row in [["onset", "duration", "trial_type"], *rows]
    )
    content = text.getvalue().encode(encoding)
    assert read_back(data.read_events, "events.csv", content) == sorted(events)


@given(
    st.lists(st.tuples(LABELS, st.floats(allow_infinity=False), st.integers()), min_size=1),
    st.sampled_from("\t,"),
)
def test_our_own_tables(rows, delimiter):
    text = table(["label", "value", "count"], rows, delimiter=delimiter, digits=17)
    ours = read_back(lambda path: read_table(path, "label"), "table.tsv", text.encode())
    assert ours == list(csv.DictReader(io.StringIO(text), delimiter=delimiter))
    assert [(row["label"], int(row["count"])) for row in ours] == [row[::2] for row in rows]
    np.testing.assert_array_equal([number(row["value"]) for row in ours], [r[1] for r in rows])


@given(
    st.lists(
        st.builds(
            data.Event,
            TIMES,
            TIMES,
            st.text(st.characters(categories=["L", "N", "P", "S"]), min_size=1),
        ),
        min_size=1,
        max_size=12,
    )
)
def test_edf_annotations_of_any_text(events):
    content = edfio.Edf([], annotations=[edfio.EdfAnnotation(*e) for e in events]).to_bytes()
    assert read_back(data.read_events, "notes.edf", content) == sorted(events)


@given(
    channels=st.lists(st.sampled_from(["Fp1", "C3", "Cz", "O2", "T8"]), min_size=1, unique=True),
    size=st.integers(20, 130),
    record=st.sampled_from([0.25, 0.5, 1, 2]),
    n_records=st.integers(1, 6),
    unit=st.sampled_from([("uV", 1e-6), ("mV", 1e-3), ("V", 1), ("nV", 1e-9)]),
    cues=st.lists(st.tuples(st.integers(0, 99), LABELS), max_size=6, unique=True),
)
def test_edf_signals_of_any_layout_with_their_events(channels, size, record, n_records, unit, cues):
    (name, volts), sfreq = unit, size / record
    x = 1e-4 * np.random.default_rng(size).uniform(-1, 1, (len(channels), size * n_records))
    events = sorted(data.Event(k * record * n_records / 128, 0.0, label) for k, label in cues)
    signals = [
        edfio.EdfSignal(
            row / volts,
            sfreq,
            label=label,
            physical_dimension=name,
            physical_range=(-0.001 / volts, 0.001 / volts),
        )
        for label, row in zip(channels, x, strict=True)
    ]
    notes = [edfio.EdfAnnotation(*event) for event in events]
    content = edfio.Edf(signals, annotations=notes, data_record_duration=record).to_bytes()
    found = read_back(data.read_recording, "recording.edf", content)
    assert (found.channels, found.sfreq) == (channels, sfreq)
    assert found.signal.numpy() == pytest.approx(x, abs=0.002 / 2**16)  # one step of 16 bits
    assert [event.label for event in found.events] == [event.label for event in events]
    assert [e.onset for e in found.events] == pytest.approx([e.onset for e in events], abs=1e-6)
