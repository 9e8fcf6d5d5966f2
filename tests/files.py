"""Write recordings with other libraries, and read tables back."""

import csv

import edfio
import mne

from eegtorch.data import Event, Recording
from tests.compare import noise


def write_edf(path, recording, **header):
    path.parent.mkdir(parents=True, exist_ok=True)
    signals = [
        edfio.EdfSignal(1e6 * row, recording.sfreq, label=name, physical_dimension="uV")
        for name, row in zip(recording.channels, recording.signal.double().numpy(), strict=True)
    ]
    annotations = [edfio.EdfAnnotation(*event) for event in recording.events]
    edfio.Edf(signals, annotations=annotations, **header).write(path)
    return path


def as_raw(recording, first_samp=0):
    info = mne.create_info(recording.channels, recording.sfreq, "eeg")
    raw = mne.io.RawArray(recording.signal.double().numpy(), info, first_samp, verbose="error")
    if recording.events:
        raw.set_annotations(mne.Annotations(*zip(*recording.events, strict=True)))
    return raw


def write_fif(path, recording, first_samp=0):
    path.parent.mkdir(parents=True, exist_ok=True)
    as_raw(recording, first_samp).save(path, verbose="error")
    return path


def read_table(path):
    with path.open(encoding="utf-8", newline="") as stream:
        return list(csv.DictReader(stream, delimiter="\t"))


def simulated(channels, seconds=20, sfreq=100.0, seed=0, events=None):
    """Noise of 20 microvolts, by default with the cues a and b in turn every 4 s."""
    signal = 2e-5 * noise(len(channels), round(seconds * sfreq), seed=seed).float()
    cues = [Event(1.0 + 4 * k, 0.0, "ab"[k % 2]) for k in range(int(seconds - 1) // 4)]
    return Recording(signal, sfreq, list(channels), cues if events is None else events)


def write_csv(path, header, columns, delimiter=",", heading=()):
    rows = [delimiter.join(map(str, row)) for row in zip(*columns, strict=True)]
    path.write_text("\n".join([*heading, *[delimiter.join(header)] * bool(header), *rows]) + "\n")
    return path
