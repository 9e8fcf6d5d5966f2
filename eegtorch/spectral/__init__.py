"""Spectral and time-frequency methods."""

from eegtorch.spectral._hilbert import (
    AnalyticSignal,
    Envelope,
    InstantaneousFrequency,
    InstantaneousPhase,
    analytic_signal,
    envelope,
    instantaneous_frequency,
    instantaneous_phase,
)

__all__ = [
    "AnalyticSignal",
    "Envelope",
    "InstantaneousFrequency",
    "InstantaneousPhase",
    "analytic_signal",
    "envelope",
    "instantaneous_frequency",
    "instantaneous_phase",
]
