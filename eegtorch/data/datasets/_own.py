"""A data set whose recordings the user reads."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from eegtorch.data._lazy import LazyRecording, long_gaps
from eegtorch.data._trials import Trials
from eegtorch.data._windows import cued_or_sliding
from eegtorch.data.datasets._collecting import Source, collect
from eegtorch.data.datasets._targets import Names, class_names
from eegtorch.data.io._accepting import as_recording
from eegtorch.errors import InputError


def collect_trials(
    sources: Iterable[Source],
    events: Names,
    *,
    tmin: float = 0.5,
    tmax: float = 3.5,
    window: float | None = None,
    step: float | None = None,
    channels: Sequence[str] | None = None,
    sfreq: float | None = None,
    allow_copies: bool = False,
    memory: float | None = None,
) -> Trials:
    """Cut recordings that you have read yourself into trials, as :func:`load_folder` cuts its own.

    Channels and rates are matched. Trials that run past their recording, or touch a gap or a span
    marked ``BAD``, are left out with a warning, and so are recordings that are copies of others.

    Args:
        sources: The recordings. Pass a generator, and only one is in memory at a time.
        events: The event labels that are the classes, or a mapping from labels to class names.
        tmin: Start of a trial, in seconds after its event.
        tmax: End of a trial, in seconds after its event.
        window: Length of sliding windows in seconds. If given, the sliding windows that lie within
            an event's span take the place of one trial for each event.
        step: Seconds between sliding windows; ``window`` if None.
        channels: The channels to use; by default those of the first recording.
        sfreq: The rate to resample to in hertz; by default that of the first recording.
        allow_copies: Do not look for recordings that are filtered, resampled or cropped copies.
        memory: Gigabytes of trials to hold in memory. Beyond that they go to a temporary file.
            None sets no limit.

    Returns:
        The trials, whose ``x`` is ``(trial, channel, time)`` in volts.

    Example:
        >>> from eegtorch import data
        >>> days = [data.simulate_motor_imagery(n_trials=10, seed=day) for day in range(2)]
        >>> sources = (data.Source("P1", f"day{k}", one) for k, one in enumerate(days))
        >>> data.collect_trials(sources, ["left", "right"], tmax=2.5).x.shape
        torch.Size([20, 19, 256])
    """
    if not (classes := class_names(events)):
        raise InputError("events is empty; list the labels to cut at, such as ['left', 'right']")
    windowing = cued_or_sliding(list(classes), tmin, tmax, window, step)
    checked = _checked(sources, classes)
    return collect(checked, windowing, channels, sfreq, find_copies=not allow_copies, memory=memory)


def _checked(sources: Iterable[Source], classes: dict[str, str]) -> Iterator[Source]:
    seen = set()
    for source in sources:
        if not isinstance(source, Source):
            raise InputError(f"sources holds a {type(source).__name__}; wrap each in data.Source")
        subject, run, session = map(str, (source.subject, source.run, source.session))
        if (name := f"{subject}/{run}") in seen:
            raise InputError(f"two sources are named {name}; give each of a subject's its own run")
        seen.add(name)
        if unknown := set(own := {str(k): str(v) for k, v in source.events.items()}) - set(classes):
            raise InputError(f"{name} has the events {sorted(unknown)}; list them in events too")
        recording = replace(as_recording(source.recording), name=name)
        if isinstance(recording, LazyRecording) and not long_gaps(recording):
            recording = recording.load()
        yield Source(subject, run, recording, own or classes, session, source.corpus)
