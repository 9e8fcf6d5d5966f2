"""Any data set of MOABB."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from eegtorch._runtime.notices import ignoring_warnings
from eegtorch.core.checks import check_choice
from eegtorch.data._trials import Trials
from eegtorch.data._windows import cued
from eegtorch.data.datasets._collecting import Source, collect
from eegtorch.data.datasets._subjects import as_list
from eegtorch.data.io._mne import lazy_from_mne
from eegtorch.data.io._options import ReadOptions
from eegtorch.errors import InputError, choices


def load_moabb(
    dataset: str,
    *,
    subjects: Sequence[int] | None = None,
    events: Sequence[str] | None = None,
    tmin: float | None = None,
    tmax: float | None = None,
    channels: Sequence[str] | None = None,
    sfreq: float | None = None,
    options: Mapping[str, Any] | None = None,
    bad_channels: str = "drop",
    memory: float | None = None,
) -> Trials:
    """Load cued trials of a MOABB data set. It needs the ``moabb`` extra.

    MOABB downloads the files that it lacks.

    Args:
        dataset: The name of MOABB's class, such as ``BNCI2014_001``. ``FakeDataset`` counts as
            simulated.
        subjects: The subjects' numbers; all if None.
        events: The names of the events to use as classes; all of the data set's if None.
        tmin: Start of a trial, in seconds after its cue; by default the start of the data set's own
            interval.
        tmax: End of a trial, in seconds after its cue; by default the end of that interval.
        channels: The channels to use; by default the EEG channels of the first run.
        sfreq: The rate to resample to, in hertz; by default that of the first run.
        options: Keyword arguments of MOABB's class.
        bad_channels: What becomes of channels that are marked bad: ``"drop"``, ``"interpolate"`` by
            spherical splines, or ``"keep"``. A channel that is dropped from any run is dropped from
            all.
        memory: Gigabytes of trials to hold in memory. Beyond that they go to a temporary file. None
            sets no limit.

    Returns:
        The trials with their sessions, whose ``x`` is ``(trial, channel, time)`` in volts.
    """
    try:
        with ignoring_warnings():
            from moabb import datasets
            from moabb.datasets.fake import FakeDataset
    except ImportError as error:
        raise InputError(
            f'data=moabb needs MOABB ({error}); pip install ".[moabb]" in the eegtorch checkout'
        ) from error
    known = {name: cls for name, cls in vars(datasets).items() if isinstance(cls, type)} | {
        "FakeDataset": FakeDataset
    }
    if dataset not in known:
        raise InputError(f"dataset={dataset} is not in MOABB; {choices(dataset, sorted(known))}")
    try:
        source = known[dataset](**(options or {}))
    except TypeError as error:
        raise InputError(
            f"{dataset} cannot be made with options={options} ({error}); mend them"
        ) from error
    names = [str(name) for name in as_list(events or list(source.event_id))]
    people = as_list(subjects or source.subject_list)
    for name, given, allowed in (
        ("events", names, source.event_id),
        ("subjects", people, source.subject_list),
    ):
        for value in given:
            check_choice(name, value, allowed)
    start, end = source.interval
    windowing = cued(names, start if tmin is None else tmin, end if tmax is None else tmax)
    reading = ReadOptions(channels=channels, bad_channels=bad_channels)

    def sources() -> Iterator[Source]:
        for subject in people:
            for session, runs in source.get_data(subjects=[subject])[subject].items():
                for run, raw in runs.items():
                    name = f"{dataset}, subject {subject}, {session}/{run}"
                    # MOABB has made annotations of the triggers, whose codes may be other classes'
                    # names. They begin at the interval's start, in whole samples, not at the cue.
                    recording = lazy_from_mne(raw, reading, name, triggers=False).load()
                    lead = int(start * recording.sfreq) / recording.sfreq
                    kept = [
                        event._replace(onset=event.onset - lead * (event.label in names))
                        for event in recording.events
                        if event.label in names or event.label.lower().startswith("bad")
                    ]
                    recording = dataclasses.replace(recording, events=sorted(kept))
                    yield Source(
                        str(subject),
                        f"{session}/{run}",
                        recording,
                        {n: n for n in names},
                        str(session),
                    )

    trials = collect(sources(), windowing, channels, sfreq, memory=memory)
    return dataclasses.replace(trials, simulated=dataset == "FakeDataset")
