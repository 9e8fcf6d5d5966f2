from functools import partial

import numpy as np

from eegtorch import networks
from tests.contract.case import Case


def log_envelope(x, train, y):
    power, usual = (np.square(one.reshape(*one.shape[:-1], 10, 9)).mean(-1) for one in (x, train))
    ordered = np.sort(usual.swapaxes(0, 1).reshape(4, -1))  # of two middle values, the lower counts
    return np.log(power / ordered[:, [119]] + 0.01)


CASES = [
    Case("networks.TimeMean", networks.TimeMean, lambda x: x.mean(-1)),
    Case(
        "networks.LogEnvelope",
        partial(networks.LogEnvelope, 100, window=0.09),
        log_envelope,
        degree=0,
        fitted=True,
    ),
]
EXCEPTIONS = {
    f"networks.{name}": "a network with random weights; see tests/networks"
    for name in ("Braindecode", "Encoder", "FrameHead", "UNet")
}
