import math

import numpy as np
import torch
from scipy import optimize

from eegtorch import artifacts
from tests.contract.case import SFREQ, Case, Input, Worked

PATTERN = [1.0, 0.6, 0.2, 0.1]
BUMP = torch.exp(-0.5 * ((torch.arange(200.0, dtype=torch.float64) - 90) / 6) ** 2)
BLINK = 3000 * torch.tensor(PATTERN, dtype=torch.float64).outer(BUMP)
BLINKING = Input((4, 200), structure=lambda: BLINK)
NAMES = ["Fp1", "F3", "C3", "O1"]


def with_pattern(function, **options):
    def call(x):
        return function(
            x,
            torch.as_tensor(PATTERN, dtype=x.dtype, device=x.device)
            if torch.is_tensor(x)
            else None,
            **options,
        )

    return lambda: call


def worst_case_optimum(covariance):
    a, r = np.array(PATTERN), covariance / covariance.trace()
    limit = {"type": "eq", "fun": lambda w: w @ a - 0.3 * np.linalg.norm(a) * np.linalg.norm(w) - 1}
    w = optimize.minimize(lambda w: w @ r @ w, a, constraints=limit, tol=1e-15).x
    return w / (w @ a)


def residual(x):
    slopes = np.polyfit(x[0], x.T, 1)[0]
    return x - np.outer(slopes, x[0] - x[0].mean())


class Removed(artifacts.BlinkRemover):
    """Gives what was taken out, to be compared with the planted blink."""

    def forward(self, x):
        return -super().forward(x) + x


CASES = [
    Case(
        "artifacts.robust_beamformer",
        with_pattern(artifacts.robust_beamformer, mismatch=0.3),
        worst_case_optimum,
        Input(matrices=True),
        degree=0,
        tolerance=1e-6,
    ),
    Case(
        "artifacts.robust_beamformer",
        with_pattern(artifacts.robust_beamformer, mismatch=0),
        lambda r: np.linalg.solve(r, PATTERN) / (PATTERN @ np.linalg.solve(r, PATTERN)),
        Input(matrices=True),
        degree=0,
        tolerance=1e-8,
        variant="lcmv",
    ),
    # With one source in weak noise, the filter is the matched one.
    Case(
        "artifacts.semi_blind_filter",
        with_pattern(artifacts.semi_blind_filter, n_lags=4, n_iter=3),
        lambda x: np.divide(PATTERN, np.dot(PATTERN, PATTERN)),
        BLINKING,
        degree=0,
        tolerance=0.1,
    ),
    Case("artifacts.deflate", lambda: lambda x: artifacts.deflate(x, x[..., 0, :]), residual),
    Case(
        "artifacts.BlinkRemover",
        lambda: Removed(SFREQ, NAMES),
        lambda x, train, y: BLINK.numpy(),
        BLINKING,
        fitted=True,
        tolerance=0.06,
    ),
]


def planted_filter():
    """Among three rhythms, the sparse source's filter is the row of the mixing's inverse."""
    time = torch.arange(200.0, dtype=torch.float64)
    sources = torch.stack([BUMP, *((math.tau * k * time / 200).sin() for k in (50, 60, 70))])
    mixing = torch.eye(4, dtype=torch.float64)
    mixing[:, 0] = torch.tensor(PATTERN)
    return Worked((mixing @ (sources / sources.std(1, keepdim=True))).numpy(), [1.0, 0, 0, 0])


CASES.append(
    Case(
        "artifacts.constrained_ica_filter",
        with_pattern(artifacts.constrained_ica_filter, n_iter=5),
        None,
        BLINKING,
        degree=0,
        tolerance=5e-3,
        worked=planted_filter,
    )
)

EXCEPTIONS = {
    "artifacts.choose_blink_model": "a discrete choice",
    "artifacts.BlinkModel": "a result",
    "artifacts.remove_blinks": "it fits a BlinkRemover to its input, without gradients",
    "artifacts.find_blink_factor": "a discrete choice",
    "artifacts.BlinkFactor": "a result",
}
