from functools import partial

import numpy as np
from scipy import stats

from eegtorch import simulate
from tests.contract.case import Case

CASES = [
    Case(
        "simulate.alpha_function",
        lambda: partial(simulate.alpha_function, peak_time=5.0),
        lambda x: np.e * stats.gamma.pdf(x / 5, 2),
        degree=None,
    ),
]

SYSTEMS = "Dynamics HodgkinHuxley MorrisLecar Network AlphaRhythm JansenRit Balloon observe"
SYSTEMS += " Minicolumns"
EXCEPTIONS = {
    "simulate.Observed": "a result",
    **{
        f"simulate.{name}": "its input is a drive in fixed units; see tests/simulate"
        for name in SYSTEMS.split()
    },
}
