import numpy as np
from scipy import linalg

from eegtorch import core
from tests.contract.case import Case, Input

MATRIX = Input(matrices=True)

CASES = [
    Case("core.logm", lambda: core.logm, linalg.logm, MATRIX, degree=None),
    Case(
        "core.expm",
        lambda: lambda x: core.expm(x / 100),
        lambda x: linalg.expm(x / 100),
        MATRIX,
        degree=None,
    ),
    Case("core.sqrtm", lambda: core.sqrtm, linalg.sqrtm, MATRIX, degree=0.5),
    Case(
        "core.invsqrtm",
        lambda: core.invsqrtm,
        lambda x: np.linalg.inv(linalg.sqrtm(x)),
        MATRIX,
        degree=-0.5,
    ),
]

EXCEPTIONS = {
    f"core.{name}": "a building block for operators"
    for name in ("Fitted", "Stage", "check_signal", "full_precision", "map_chunks")
}
