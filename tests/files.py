"""Write recordings with other libraries, and read tables back."""

import csv

import edfio
import mne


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
