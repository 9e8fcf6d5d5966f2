"""What operators are built from: the fit protocol, chunking, precision and matrix functions."""

from eegtorch.core._hypothesis_test import HypothesisTest
from eegtorch.core.checks import check_signal
from eegtorch.core.numerics.chunking import map_chunks
from eegtorch.core.numerics.linalg import expm, invsqrtm, logm, sqrtm
from eegtorch.core.numerics.precision import full_precision
from eegtorch.core.stage import Fitted, Stage

Significance = HypothesisTest  # its earlier name

__all__ = [
    "Fitted",
    "HypothesisTest",
    "Significance",
    "Stage",
    "check_signal",
    "expm",
    "full_precision",
    "invsqrtm",
    "logm",
    "map_chunks",
    "sqrtm",
]
