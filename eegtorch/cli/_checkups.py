"""The doctor's checks: operators on a device, against the portable form in float64 on the CPU."""

import copy
import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import NamedTuple

import torch
from torch import Tensor, nn

from eegtorch import connectivity, core, decomposition, filters, forward, models, spatial, spectral
from eegtorch._runtime.notices import ignoring_warnings
from eegtorch._runtime.threads import environment_set
from eegtorch.core.numerics.hosting import has_float64
from eegtorch.core.numerics.linalg import eigenvalues
from eegtorch.errors import InputError

Operator = Callable[[Tensor], Tensor]
_TOLERANCE = 1e-3  # of the largest value, and of the largest gradient
_SECONDS = 0.3  # for each timing
_RATE = 128


class Check(NamedTuple):
    """How to make an operator, and the shapes of its input for the check and for the timing."""

    build: Callable[[], Operator]
    small: tuple[int, ...]
    usual: tuple[int, ...] = (32, 32, 512)


class Finding(NamedTuple):
    """``result`` is ok, refused or FAILED. The times are in seconds."""

    result: str
    error: float | None = None
    time: float | None = None
    portable: float | None = None
    why: str = ""


def _bank() -> nn.Module:
    return filters.Butterworth([8, 13], [13, 30], _RATE, learnable=True)


def _cp_error(x: Tensor) -> Tensor:
    return decomposition.parafac(x, 2, max_iter=3, tol=0).relative_error.detach()


def _eigenvalues(x: Tensor) -> Tensor:
    return eigenvalues(spatial.covariance(x.detach()))


def _gain(x: Tensor) -> Tensor:
    """The head is finer for more sources."""
    surfaces = [forward.icosphere(2 * (len(x) > 2), radius) for radius in (0.08, 0.09)]
    electrodes, sources = surfaces[1].vertices[:4].float(), 0.01 * x.detach()
    return forward.bem_gain(surfaces, [0.3, 0.1], electrodes, sources)


def _detector() -> nn.Module:
    return models.Pipeline([_InVolts(), models.load("builtin:seizure").pipeline]).eval()


class _InVolts(nn.Module):
    def forward(self, x: Tensor) -> Tensor:
        return 3e-5 * x


CHECKS = {
    "butterworth": Check(_bank, (1, 2, 45)),
    "long_rows": Check(lambda: filters.Butterworth(1, 40, _RATE), (1, 3001), (4, 500_000)),
    "bank_covariance": Check(
        lambda: models.Pipeline([_bank(), models.BandsFirst(), spatial.Covariance(shrinkage=0.1)]),
        (1, 3, 45),
    ),
    "dwt": Check(lambda: spectral.Multiresolution("db4", 3), (2, 61)),
    "morlet": Check(
        lambda: spectral.Morlet([20, 30], _RATE, n_cycles=3, output="power", learnable=True),
        (2, 99),
    ),
    "plv": Check(connectivity.PLV, (2, 3, 60)),
    "logm": Check(lambda: lambda x: core.logm(spatial.covariance(x)), (2, 7, 60)),
    "eigenvalues": Check(lambda: _eigenvalues, (2, 7, 60)),
    "burg": Check(lambda: lambda x: spectral.ar(x.detach(), 6).coefficients, (2, 60)),
    "parafac": Check(lambda: _cp_error, (1, 5, 4, 30), (32, 21, 11, 160)),
    "bem": Check(lambda: _gain, (2, 3), (64, 3)),
    "detector": Check(_detector, (1, 2, 288), (32, 18, 1152)),
}


def checkup(name: str, device: torch.device, benchmark: bool) -> Finding:
    """Run one check. A kernel that fails its own is replaced, which the caller has to report."""
    check = CHECKS[name]
    try:
        operator, x = check.build(), _noise(check.small)
        with _portable():
            expected = _passes(_on(operator, torch.device("cpu"), torch.float64), x.double())()
        with ignoring_warnings(category=RuntimeWarning):  # they are listed
            found = _passes(operator := _on(operator, device, torch.float32), x.to(device))()
            pairs = zip(found, expected, strict=True)
            error = float(torch.stack([_error(*pair) for pair in pairs]).max())
            if not error <= _TOLERANCE:
                return Finding("FAILED", error)
            if not benchmark:
                return Finding("ok", error)
            run = _passes(operator, _noise(check.usual).to(device))
            ours = _timed(run)
            with _portable():
                return Finding("ok", error, ours, _timed(run))
    except Exception as error:  # whatever it is, it belongs in the report
        is_refusal = isinstance(error, InputError | TypeError) and not has_float64(device)
        why = f"{type(error).__name__}: {str(error).strip()}".splitlines()[0]
        return Finding("refused" if is_refusal else "FAILED", why=why)


def _noise(shape: tuple[int, ...]) -> Tensor:
    return torch.randn(shape, generator=torch.Generator().manual_seed(0))


def _error(found: Tensor, expected: Tensor) -> Tensor:
    return (found.cpu().double() - expected).abs().max() / expected.abs().max()


def _on(operator: Operator, device: torch.device, dtype: torch.dtype) -> Operator:
    return (
        copy.deepcopy(operator).to(device, dtype) if isinstance(operator, nn.Module) else operator
    )


def _passes(operator: Operator, x: Tensor) -> Callable[[], list[Tensor]]:
    """The result, and all the gradients as one vector if there are any."""
    parameters = list(operator.parameters()) if isinstance(operator, nn.Module) else []
    leaves = [leaf for leaf in (x.detach().requires_grad_(), *parameters) if leaf.requires_grad]

    def run() -> list[Tensor]:
        y = operator(leaves[0])
        if not y.requires_grad:
            return [y]
        slopes = torch.autograd.grad(y.square().sum(), leaves)
        return [y.detach(), torch.cat([slope.flatten() for slope in slopes])]

    return run


def _timed(run: Callable[[], list[Tensor]]) -> float:
    """The best time. Reading a value waits for the device."""
    times: list[float] = []
    while len(times) < 3 or sum(times[1:]) < _SECONDS:
        start = time.perf_counter()
        float(run()[-1].flatten()[0])
        times.append(time.perf_counter() - start)
    return min(times)


def _portable() -> AbstractContextManager[None]:
    return environment_set({"EEGTORCH_KERNELS": "torch"})
