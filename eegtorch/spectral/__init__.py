"""Spectral and time-frequency methods."""

from eegtorch.spectral._band_power import BANDS, BandPower, band_power
from eegtorch.spectral._bank_power import FilterBankPower
from eegtorch.spectral._discrete import DWT, Multiresolution, dwt, idwt, multiresolution
from eegtorch.spectral._fourier import (
    Spectrogram,
    Spectrum,
    TimeFrequency,
    Welch,
    periodogram,
    spectrogram,
    stft,
    welch,
)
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
from eegtorch.spectral._quadratic import (
    Ambiguity,
    ChoiWilliams,
    WignerVille,
    ambiguity_function,
    choi_williams,
    cohen_class,
    wigner_ville,
)
from eegtorch.spectral._wavelets import MexicanHat, Morlet, mexican_hat, morlet

__all__ = [
    "BANDS",
    "DWT",
    "Ambiguity",
    "AnalyticSignal",
    "BandPower",
    "ChoiWilliams",
    "Envelope",
    "FilterBankPower",
    "InstantaneousFrequency",
    "InstantaneousPhase",
    "MexicanHat",
    "Morlet",
    "Multiresolution",
    "Spectrogram",
    "Spectrum",
    "TimeFrequency",
    "Welch",
    "WignerVille",
    "ambiguity_function",
    "analytic_signal",
    "band_power",
    "choi_williams",
    "cohen_class",
    "dwt",
    "envelope",
    "idwt",
    "instantaneous_frequency",
    "instantaneous_phase",
    "mexican_hat",
    "morlet",
    "multiresolution",
    "periodogram",
    "spectrogram",
    "stft",
    "welch",
    "wigner_ville",
]
