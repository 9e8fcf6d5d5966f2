"""Simulated finger movements: rhythmic tapping, and single movements with a readiness potential."""

import math

import torch

from eegtorch.core.checks import check_count, check_non_negative
from eegtorch.data._recording import Event, Recording
from eegtorch.data._trials import Trials
from eegtorch.data._windows import cued_or_sliding
from eegtorch.data.datasets._simulated import CLASSES, SFREQ, Simulation, simulated_trials

_CHANNELS = " ".join(f"{row}{place}" for row in ("FC", "C", "CP") for place in "531z246")
_PERIOD, _TAPPING, _PACE = 9.0, 6.0, 2.0  # seconds from cue to cue, seconds of tapping, hertz


def simulate_tapping(
    *,
    n_trials: int = 20,
    rhythmic: bool = True,
    effect: float = 1.0,
    subject: int = 0,
    seed: int = 0,
) -> Recording:
    """Simulate one run of left and right finger movements.

    Both motor sources are active, and the one opposite the moving hand is the stronger. The head
    and the background activity are those of :func:`simulate_motor_imagery`.

    Args:
        n_trials: Number of events, which are 9 s apart.
        rhythmic: If True, each event starts six seconds of tapping at 2 Hz, which takes a second to
            settle. If False, there is one movement at the event, after a readiness potential of 1.5
            s.
        effect: Scales the movement's potentials; 0 leaves nothing to decode.
        subject: Seeds the sources' places.
        seed: Seeds the order of the events and the signals.

    Returns:
        A recording of 21 central channels at 128 Hz, with the events ``left`` and ``right``.
    """
    n_samples = round((check_count("n_trials", n_trials, 2) + 0.5) * _PERIOD * SFREQ)
    run = Simulation(subject, seed, n_samples)
    time, motor, events = torch.arange(n_samples) / SFREQ, torch.zeros(2, n_samples), []
    for k, hand in enumerate((torch.randperm(n_trials, generator=run.draws) % 2).tolist()):
        events.append(
            Event((k + 0.35) * _PERIOD // 0.25 * 0.25, _TAPPING * rhythmic, CLASSES[hand])
        )
        t, luck = time - events[-1].onset, torch.rand(2, generator=run.draws)
        if rhythmic:
            shared = (
                (math.tau * _PACE * t + 2 * luck[0]).sin()
                * t.clamp(0, 1)
                * (4 * (_TAPPING - t)).clamp(0, 1)
            )
            opposite = 2 * shared
        else:
            after = (1 - t / 0.3).clamp(0, 1)
            shared, opposite = (
                -size * (1 + t / lead).clamp(0, 1) * after for size, lead in ((3, 1.5), (5, 0.5))
            )
        motor += (0.5 + luck[1]) * torch.stack(
            [shared + opposite * (side == hand) for side in (0, 1)]
        )
    return run.record(
        12 * check_non_negative("effect", effect) * motor + 14 * run.noise(2, 9, 12),
        _CHANNELS,
        events,
    )


def load_tapping(
    *,
    rhythmic: bool = True,
    n_subjects: int = 2,
    n_runs: int = 4,
    n_trials: int = 20,
    effect: float = 1.0,
    tmin: float = 0.0,
    tmax: float = 6.0,
    window: float | None = None,
    step: float | None = None,
    seed: int = 0,
    grid: str = "event",
) -> Trials:
    """Simulate several subjects with :func:`simulate_tapping`, and cut their runs into trials.

    Args:
        rhythmic: If True, each event starts six seconds of tapping at 2 Hz. If False, there is one
            movement at the event, after a readiness potential of 1.5 s.
        n_subjects: Number of simulated subjects.
        n_runs: Number of runs for each subject.
        n_trials: Number of events in each run.
        effect: Scales the movement's potentials; 0 leaves nothing to decode.
        tmin: Start of a trial, in seconds after its event; negative for before it.
        tmax: End of a trial, in seconds after its event.
        window: Length of sliding windows in seconds. If given, the sliding windows that lie within
            a span of rhythmic tapping take the place of one trial for each event.
        step: Seconds between sliding windows; ``window`` if None.
        seed: Seeds the order of the events and the signals. The subjects' heads stay the same.
        grid: Where sliding windows count from: the start of each ``"event"``, or that of the
            ``"recording"``.

    Returns:
        Trials of the classes ``left`` and ``right`` at 128 Hz, marked as simulated, whose ``x`` is
        ``(trial, 21, time)`` in volts.
    """
    return simulated_trials(
        lambda subject, run: simulate_tapping(
            n_trials=n_trials, rhythmic=rhythmic, effect=effect, subject=subject, seed=run
        ),
        cued_or_sliding(CLASSES, tmin, tmax, window, step),
        n_subjects,
        n_runs,
        seed,
        grid,
    )
