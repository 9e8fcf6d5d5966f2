import numpy as np
import torch
from scipy import signal, stats

from eegtorch import decomposition, fmri
from tests.compare import noise
from tests.contract.case import Case, Input, checked


def response(times):
    return (stats.gamma.pdf(times, 6) - stats.gamma.pdf(times, 16) / 6) * 1.2


BOLD = noise(12, 5, seed=4)
BOLD_ROWS = BOLD.tolist()


def tensorly_pls(x):
    from tensorly.regression import CP_PLSR

    scores, first, second = CP_PLSR(2, tol=1e-14, n_iter_max=500).fit(x, BOLD.numpy()).X_factors
    return scores * np.prod([np.sign(v[np.abs(v).argmax(0), [0, 1]]) for v in (first, second)], 0)


def coupled():
    return 40 * torch.einsum(
        "sr,ar,br->sab",
        BOLD[:, :2] * torch.tensor([2, 1]),
        noise(3, 2, seed=5),
        noise(4, 2, seed=6),
    )


CASES = [
    Case(
        "fmri.HRF",
        lambda: fmri.HRF(2.0, learnable=True),
        lambda x: signal.lfilter(response(np.arange(64) / 2) / 2, 1, x),
    ),
    Case(
        "decomposition.multiway_pls",
        checked(
            lambda x: (
                decomposition.multiway_pls(
                    x,
                    torch.tensor(BOLD_ROWS, dtype=x.dtype, device=x.device).expand(
                        *x.shape[:-2], 5
                    ),
                    2,
                    n_iter=40,
                ).scores
            )
        ),
        tensorly_pls,
        Input((12, 3, 4), structure=coupled),
        tolerance=1e-6,
    ),
]

TIMED = """remove_gradient_artifact remove_gradient_lines remove_pulse_artifact find_volumes
find_heartbeats"""
SCANS = "event_regressor power_regressor design_matrix glm activation_at weighted_minimum_norm"
EXCEPTIONS = {
    **dict.fromkeys(["fmri.Design", "fmri.GLM", "decomposition.MultiwayPLS"], "a result"),
    **{f"fmri.{name}": "reads the times of events; see tests/fmri" for name in TIMED.split()},
    **{f"fmri.{name}": "of scans, events or voxels; see tests/fmri" for name in SCANS.split()},
}
