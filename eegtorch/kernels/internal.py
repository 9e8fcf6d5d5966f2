"""Internal: what eegtorch's operators use of the kernels. None of it is public."""

from eegtorch.kernels._choice import runs_native
from eegtorch.kernels._filters import (
    KINDS,
    bank_covariance,
    butterworth,
    convolution,
    needs_float64,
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
from eegtorch.kernels._solvers import bem_curls, bem_layers, parafac
from eegtorch.kernels._wavelets import MODES, dwt, dwt_transposed

__all__ = [
    "FUNCTIONS",
    "KINDS",
    "MODES",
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
    "keep_freed_memory",
    "matrix_function",
    "needs_float64",
    "new_output",
    "parafac",
    "phase_locking",
    "runs_native",
    "spatial_filter",
    "stream",
]
