"""The peak memory of a forward pass without gradients, beyond its input and output. For Linux.

python experiments/memory.py
"""

import subprocess
import sys

import _resident
import torch

from eegtorch import connectivity, decomposition, filters, spectral

TRIALS, HOUR = (1024, 64, 1000), (23, 921_600)
WORK = {
    "Butterworth": (filters.Butterworth(8, 32, 250), TRIALS),
    "Butterworth, an hour": (filters.Butterworth(0.5, 40, 256), HOUR),
    "FIR": (filters.FIR(8, 32, 250, n_taps=413), TRIALS),
    "PLV": (connectivity.plv, TRIALS),
    "Morlet": (spectral.Morlet(torch.linspace(8, 32, 25), 250, output="power"), (256, 32, 1000)),
    "DWT": (spectral.DWT("db4", 5), TRIALS),
    "PARAFAC": (
        lambda x: decomposition.parafac(x, 2, max_iter=50, tol=0).weights,
        (720, 21, 11, 300),
    ),
    "Burg": (spectral.ARCoefficients(16), TRIALS),
    "Coherence": (
        lambda x: connectivity.coherence(x, 250, over="trials", band=(4, 40)).values,
        (256, 64, 1000),
    ),
}


def measure(name: str) -> None:
    operator, shape = WORK[name]
    x = torch.randn(shape)
    before = _resident.now()
    with torch.no_grad():
        y = operator(x)
    print(f"{name}, {shape}: {_resident.peak() - before - y.nbytes / 1e6:.0f} MB")


if __name__ == "__main__":
    if sys.argv[1:]:
        measure(sys.argv[1])
    else:
        for name in WORK:
            subprocess.run([sys.executable, __file__, name], check=True)
