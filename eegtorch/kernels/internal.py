"""Internal: what eegtorch's operators use of the kernels. None of it is public."""

from eegtorch.kernels._choice import runs_native, runs_triton
from eegtorch.kernels._descriptors import (
    FOLDED,
    band_locking,
    band_powers,
    fourier_terms,
    is_short,
    power_means,
    suits_the_fft,
    waveform,
    waveform_layers,
)
from eegtorch.kernels._filters import (
    KINDS,
    bank_covariance,
    butterworth,
    convolution,
    needs_float64,
    polyphase,
    stream,
)
from eegtorch.kernels._matrices import (
    FUNCTIONS,
    congruence,
    covariance,
    eigenvalues,
    matrix_function,
    phase_locking,
    spatial_filter,
)
from eegtorch.kernels._memory import keep_freed_memory, new_output
from eegtorch.kernels._solvers import (
    ar_digest,
    autoregression,
    bem_curls,
    bem_layers,
    ica_step,
    parafac,
)
from eegtorch.kernels._trust import verdicts
from eegtorch.kernels._wavelets import MODES, dwt, dwt_transposed
from eegtorch.kernels.gpu import LARGEST_JACOBI

__all__ = [
    "FOLDED",
    "FUNCTIONS",
    "KINDS",
    "LARGEST_JACOBI",
    "MODES",
    "ar_digest",
    "autoregression",
    "band_locking",
    "band_powers",
    "bank_covariance",
    "bem_curls",
    "bem_layers",
    "butterworth",
    "congruence",
    "convolution",
    "covariance",
    "dwt",
    "dwt_transposed",
    "eigenvalues",
    "fourier_terms",
    "ica_step",
    "is_short",
    "keep_freed_memory",
    "matrix_function",
    "needs_float64",
    "new_output",
    "parafac",
    "phase_locking",
    "polyphase",
    "power_means",
    "runs_native",
    "runs_triton",
    "spatial_filter",
    "stream",
    "suits_the_fft",
    "verdicts",
    "waveform",
    "waveform_layers",
]
