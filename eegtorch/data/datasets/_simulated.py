"""Simulated motor imagery, for the demo and for tests. It is not a model of any real person."""

import dataclasses
import functools
from collections.abc import Callable

import torch
from torch import Tensor

from eegtorch.core.checks import check_count, check_fraction, check_positive
from eegtorch.data._recording import Event, Recording
from eegtorch.data._trials import Trials
from eegtorch.data._windows import cued
from eegtorch.data.datasets._collecting import Source, collect
from eegtorch.errors import InputError
from eegtorch.filters import butterworth, gaussian
from eegtorch.forward import (
    BEM,
    Sources,
    Surface,
    cortical_sources,
    fix_orientation,
    template_electrodes,
    template_head,
)
from eegtorch.models import Windowing

_CHANNELS = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2"
CLASSES = ("left", "right")
SFREQ = 128.0
_PERIOD, _IMAGERY = 6.0, 4.0  # seconds from cue to cue, and of imagery after each
_DEPTH = 0.018  # metres of the dipoles below the inner skull
_N_BACKGROUND = 40


def simulate_motor_imagery(
    *,
    n_trials: int = 20,
    effect: float = 0.35,
    subject: int = 0,
    seed: int = 0,
    rhythm: float | None = None,
) -> Recording:
    """Simulate one run of imagined left and right hand movements.

    Dipoles in the template head carry mu and beta rhythms under C3 and C4, which weaken on the side
    opposite the imagined hand. Other dipoles carry occipital alpha and scattered background
    activity, and sensor noise is added.

    Args:
        n_trials: Number of cues. They are 6 s apart, and each starts 4 s of imagery.
        effect: The fraction of their amplitude that the rhythms lose; 0 leaves nothing to decode.
        subject: Seeds the rhythms' frequency and the sources' places.
        seed: Seeds the order of the cues and the signals.
        rhythm: A frequency from 4 to 55 Hz. If given, one rhythm whose centre lies within 1.5 Hz of
            it takes the place of mu and beta.

    Returns:
        A recording of 19 channels at 128 Hz, with the cues ``left`` and ``right``.

    Example:
        The mu rhythm at C3 is weaker while the right hand is imagined.

        >>> from eegtorch import data, filters
        >>> recording = data.simulate_motor_imagery(effect=0.7)
        >>> recording.signal.shape, recording.duration
        (torch.Size([19, 15744]), 123.0)
        >>> def mu_power(cue):
        ...     x = data.cued_epochs(recording.pick(["C3"]), [cue], 0.5, 3.5).read()
        ...     return float(filters.butterworth(x, 8, 13, recording.sfreq).var())
        >>> mu_power("right") < mu_power("left")
        True
    """
    check_count("n_trials", n_trials, 2)
    check_fraction("effect", effect)
    n_samples = round((n_trials + 0.5) * _PERIOD * SFREQ)
    run = Simulation(subject, seed, n_samples)
    noise, hands = run.noise, (torch.randperm(n_trials, generator=run.draws) % 2).tolist()
    events = [Event((i + 0.5) * _PERIOD, _IMAGERY, CLASSES[hand]) for i, hand in enumerate(hands)]
    amplitude = torch.ones(2, n_samples)  # under C4 and C3: opposite the left and right hand
    for event, hand in zip(events, hands, strict=True):
        start = round(event.onset * SFREQ)
        amplitude[hand, start : start + round(_IMAGERY * SFREQ)] -= effect
    mu = 9.5 + 2.5 * float(torch.rand((), generator=run.person))
    if rhythm is None:
        motor = noise(2, mu - 1.5, mu + 1.5) + 0.5 * noise(2, 2 * mu - 3, 2 * mu + 3)
    elif 4 <= check_positive("rhythm", rhythm) <= 55:
        motor = noise(2, rhythm + mu - 12.25, rhythm + mu - 9.25, 4)
    else:
        raise InputError(f"rhythm={rhythm:g} must be from 4 to 55 Hz")
    motor *= gaussian(amplitude, 1.0, SFREQ) * (0.15 * noise(2, None, 0.1)).exp()
    return run.record(28 * motor, _CHANNELS, events)


class Simulation:
    """One run's random draws, and the head and background that its motor sources lie in."""

    def __init__(self, subject: int, seed: int, n_samples: int) -> None:
        self.person = torch.Generator().manual_seed(check_count("subject", subject, 0))
        self.draws = torch.Generator().manual_seed(
            1_000_003 * (subject + 1) + check_count("seed", seed, 0)
        )
        self._n_samples = n_samples

    def noise(self, count: int, low: float | None, high: float, order: int = 2) -> Tensor:
        """Rhythms of variance 1."""
        white = torch.randn(count, self._n_samples, generator=self.draws)
        rhythm = butterworth(white, low, high, SFREQ, order=order, zero_phase=False)
        return rhythm / rhythm.std(-1, keepdim=True)

    def record(self, motor: Tensor, channels: str, events: list[Event]) -> Recording:
        """From the sources under C4 and C3, in nanoampere metres."""
        names = channels.split()
        moments = torch.cat(
            [motor, 30 * self.noise(2, 9, 11), 28 * self.noise(_N_BACKGROUND, None, 4, 1)]
        )
        microvolts = 1e-3 * _gain(self.person, channels) @ moments + 2 * self.noise(
            len(names), None, 60
        )
        return Recording(1e-6 * microvolts, SFREQ, names, events, "the simulated recording")


def _gain(person: torch.Generator, channels: str) -> Tensor:
    """Of nearly radial dipoles: under C4, C3, O1 and O2, then anywhere."""
    brain, (positions, normals), gain_at = _head(channels)
    under = torch.cdist(
        brain.project(template_electrodes(["C4", "C3", "O1", "O2"])).points, brain.vertices
    ).argmin(1)
    chosen = torch.cat([under, torch.randperm(len(positions), generator=person)[:_N_BACKGROUND]])
    shift, tilt = 2 * torch.rand(2, len(chosen), 3, generator=person) - 1
    return fix_orientation(
        gain_at(positions[chosen] + 0.005 * shift), normals[chosen] + 0.3 * tilt
    ).float()


@functools.cache
def _head(channels: str) -> tuple[Surface, Sources, Callable[[Tensor], Tensor]]:
    surfaces, conductivities = template_head(2)
    gain_at = BEM(surfaces).solve(conductivities, template_electrodes(channels.split()))
    return surfaces[0], cortical_sources(surfaces[0], depth=_DEPTH), gain_at


def load_simulated(
    *,
    n_subjects: int = 2,
    n_runs: int = 4,
    n_trials: int = 20,
    effect: float = 0.35,
    tmin: float = 0.5,
    tmax: float = 3.5,
    seed: int = 0,
    rhythm: float | None = None,
) -> Trials:
    """Simulate several subjects with :func:`simulate_motor_imagery`, and cut a trial at each cue.

    Args:
        n_subjects: Number of simulated subjects.
        n_runs: Number of runs for each subject.
        n_trials: Number of cues in each run.
        effect: The fraction of their amplitude that the motor rhythms lose during imagery; 0 leaves
            nothing to decode.
        tmin: Start of a trial, in seconds after its cue.
        tmax: End of a trial, in seconds after its cue.
        seed: Seeds the order of the cues and the signals. The subjects' heads stay the same.
        rhythm: A frequency from 4 to 55 Hz. If given, one rhythm whose centre lies within 1.5 Hz of
            it takes the place of mu and beta.

    Returns:
        Trials of the classes ``left`` and ``right`` at 128 Hz, marked as simulated, whose ``x`` is
        ``(trial, 19, time)`` in volts.

    Example:
        >>> from eegtorch import data
        >>> trials = data.load_simulated(n_subjects=1, n_runs=2)
        >>> trials.x.shape, trials.classes, trials.y.bincount().tolist()
        (torch.Size([40, 19, 384]), ['left', 'right'], [20, 20])
        >>> [(fold.name, len(fold.test)) for fold in data.split_by_run(trials)]
        [('run-1', 20), ('run-2', 20)]
    """
    return simulated_trials(
        lambda subject, run: simulate_motor_imagery(
            n_trials=n_trials, effect=effect, subject=subject, seed=run, rhythm=rhythm
        ),
        cued(CLASSES, tmin, tmax),
        n_subjects,
        n_runs,
        seed,
    )


def simulated_trials(
    simulate: Callable[[int, int], Recording],
    windowing: Windowing,
    n_subjects: int,
    n_runs: int,
    seed: int,
    grid: str = "event",
) -> Trials:
    """``simulate`` takes a subject and a run's seed."""
    check_count("seed", seed, 0)
    sources = (
        Source(
            f"simulated-{subject + 1}",
            f"run-{run + 1}",
            simulate(subject, seed * n_runs + run),
            {name: name for name in CLASSES},
        )
        for subject in range(check_count("n_subjects", n_subjects))
        for run in range(check_count("n_runs", n_runs))
    )
    return dataclasses.replace(collect(sources, windowing, None, None, grid=grid), simulated=True)
