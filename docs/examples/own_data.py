"""A data set of one's own: a lab's files ``PERSON_DAY.npz``, with the cues as sample numbers."""

from pathlib import Path

import numpy as np

from eegtorch import data


def load(root, events, memory=None):
    def sources():
        for file in sorted(Path(root).glob("*.npz")):
            with np.load(file) as stored:
                rate, (person, day) = float(stored["rate"]), file.stem.split("_")
                cues = zip(stored["cue_samples"], stored["cue_names"].tolist(), strict=True)
                marks = [data.Event(sample / rate, 0.0, name) for sample, name in cues]
                volts, names = 1e-6 * stored["microvolts"], stored["names"].tolist()
            yield data.Source(person, day, data.Recording(volts, rate, names, marks))

    return data.collect_trials(sources(), events, tmin=0.0, tmax=2.0, memory=memory)
