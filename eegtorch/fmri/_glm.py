"""Design matrices, and the general linear model of BOLD series."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from eegtorch.core import HypothesisTest, check_signal, full_precision
from eegtorch.core.checks import check_choice, check_count, check_non_negative, check_positive
from eegtorch.core.numerics.safe import divide, sqrt
from eegtorch.errors import InputError
from eegtorch.fmri._response import HRF, event_regressor

Contrast = str | Mapping[str, float] | Sequence[float] | Tensor


class Design(NamedTuple):
    """Regressors, ``(scan, column)``, and their names."""

    matrix: Tensor
    names: list[str]


def design_matrix(
    events: Iterable[tuple[float, float, str]],
    tr: float,
    n_scans: int,
    *,
    regressors: Mapping[str, Tensor] | None = None,
    drift: str | None = "cosine",
    high_pass: float = 0.01,
    order: int = 2,
    hrf: HRF | None = None,
) -> Design:
    """A column for each label, in sorted order; then other regressors, drifts and a constant.

    Args:
        events: ``(onset, duration, label)``, as a recording's are, in seconds from the first scan.
        tr: Seconds between scans.
        n_scans: Their number.
        regressors: Further columns by name, such as a :func:`power_regressor` or head motion.
        drift: ``"cosine"``, ``"polynomial"`` or None.
        high_pass: Hertz, below which the cosines lie.
        order: The polynomials' highest degree.
        hrf: ``HRF()`` if None.
    """
    check_choice("drift", drift, ("cosine", "polynomial", None))
    events, columns = list(events), []
    for label in sorted({event[2] for event in events}):
        onsets, durations = zip(*(event[:2] for event in events if event[2] == label), strict=True)
        columns.append((label, event_regressor(onsets, tr, n_scans, durations=durations, hrf=hrf)))
    columns += [(name, torch.as_tensor(v).double().cpu()) for name, v in (regressors or {}).items()]
    place = (torch.arange(check_count("n_scans", n_scans, 2), dtype=torch.float64) + 0.5) / n_scans
    if drift == "cosine":
        count = int(
            2 * n_scans * check_positive("tr", tr) * check_non_negative("high_pass", high_pass)
        )
        columns += [
            (f"drift_{k}", (math.pi * k * place).cos()) for k in range(1, min(count + 1, n_scans))
        ]
    elif drift == "polynomial":
        degrees = range(1, check_count("order", order) + 1)
        columns += [
            (f"drift_{k}", torch.special.legendre_polynomial_p(2 * place - 1, k)) for k in degrees
        ]
    columns.append(("constant", torch.ones_like(place)))
    names = [name for name, _ in columns]
    for name, column in columns:
        if column.shape != (n_scans,) or names.count(name) > 1:
            raise InputError(
                f"the regressor {name} must have {n_scans} values, and a name of its own"
            )
    return Design(torch.stack([column for _, column in columns], -1), names)


@dataclass(frozen=True, eq=False)
class GLM:
    """A fitted linear model.

    A contrast is a column's name, a mapping from names to weights, or the leading columns' weights.

    Attributes:
        coefficients: ``(..., column, voxel)``.
        variance: Of the errors, ``(..., voxel)``.
        freedom: The errors' degrees of freedom.
        names: Of the columns.
    """

    coefficients: Tensor
    variance: Tensor
    freedom: int
    names: list[str]
    _covariance: Tensor  # of the coefficients, for unit variance: (..., voxel or 1, column, column)

    def t_test(self, contrast: Contrast) -> HypothesisTest:
        """Whether that sum of coefficients differs from 0, in each voxel."""
        effect, covariance = self._effects([contrast])
        return HypothesisTest(
            divide(effect[..., 0, 0], sqrt(covariance[..., 0, 0] * self.variance)).to(
                self.variance.dtype
            ),
            "t",
            (self.freedom,),
        )

    def f_test(self, contrasts: Sequence[Contrast] | Tensor) -> HypothesisTest:
        """Whether any of several independent contrasts does."""
        effect, covariance = self._effects(
            [contrasts] if isinstance(contrasts, str) else list(contrasts)
        )
        count = effect.shape[-2]
        explained = (effect * (torch.linalg.inv_ex(covariance).inverse @ effect)).sum((-2, -1))
        return HypothesisTest(
            divide(explained / count, self.variance).to(self.variance.dtype),
            "f",
            (count, self.freedom),
        )

    def _effects(self, contrasts: list[Contrast]) -> tuple[Tensor, Tensor]:
        rows = [self._weights(contrast) for contrast in contrasts]
        if not rows or torch.linalg.matrix_rank(
            weights := torch.tensor(rows, dtype=torch.float64)
        ) < len(rows):
            raise InputError(
                "the contrasts are empty, or one is a sum of the others; leave that one out"
            )
        weights = weights.to(self._covariance.device)
        return (self.coefficients.double().mT @ weights.T).unsqueeze(
            -1
        ), weights @ self._covariance @ weights.T

    def _weights(self, contrast: Contrast) -> list[float]:
        contrast = {contrast: 1.0} if isinstance(contrast, str) else contrast
        if isinstance(contrast, Mapping):
            for name in contrast:
                check_choice("contrast", name, self.names)
            return [contrast.get(name, 0.0) for name in self.names]
        if len(contrast) > len(self.names):
            raise InputError(
                f"the contrast has {len(contrast)} weights for {len(self.names)} columns; shorten "
                f"it"
            )
        return [*map(float, contrast), *[0.0] * (len(self.names) - len(contrast))]


@full_precision
def glm(bold: Tensor, design: Design | Tensor, *, noise: str = "white") -> GLM:
    """Least squares in every voxel, in float64. Gradients reach the data and the design.

    Args:
        bold: ``(..., scan, voxel)``.
        design: From :func:`design_matrix`, or any ``(scan, column)`` of full rank.
        noise: ``"white"`` overstates significance, as BOLD errors are correlated. ``"ar1"`` whitens
            each voxel by its errors' own first autocorrelation, and fits again (Prais-Winsten).
    """
    check_signal(bold, axes=("scan", "voxel"))
    check_choice("noise", noise, ("white", "ar1"))
    matrix, names = design if isinstance(design, Design) else (design, None)
    check_signal(matrix, axes=("scan", "column"))
    x, y = matrix.to(bold.device, torch.float64), bold.double()
    if x.ndim != 2 or not x.shape[1] < len(x) == y.shape[-2]:
        raise InputError(
            f"the design has shape {tuple(x.shape)} and bold {tuple(y.shape)}; give (scan, column) "
            "and (..., scan, voxel), with more scans than columns"
        )
    if torch.linalg.matrix_rank(divide(x, x.norm(dim=0)).detach(), rtol=1e-6) < x.shape[1]:
        raise InputError("a column of the design is 0, or a sum of the others; leave it out")
    covariance = torch.linalg.inv(x.T @ x)
    weights = covariance @ (x.T @ y)
    errors = y - x @ weights
    if noise == "ar1":
        rho = divide(
            (errors[..., 1:, :] * errors[..., :-1, :]).sum(-2), errors.square().sum(-2)
        ).unsqueeze(-2)

        def decorrelate(v: Tensor) -> Tensor:
            first = (1 - rho**2).sqrt() * v[..., :1, :]
            return torch.cat([first, v[..., 1:, :] - rho * v[..., :-1, :]], -2)

        # The whitened design's products are quadratic in rho, so no voxel needs its own copy of it.
        lagged, r = x[1:].T @ x[:-1], rho.mT.unsqueeze(-1)
        covariance = torch.linalg.inv(
            x.T @ x - r * (lagged + lagged.T) + r**2 * (x[1:-1].T @ x[1:-1])
        )
        overlaps = (
            x.T @ y
            - rho * (x[1:].T @ y[..., :-1, :] + x[:-1].T @ y[..., 1:, :])
            + rho**2 * (x[1:-1].T @ y[..., 1:-1, :])
        )
        weights = (covariance @ overlaps.mT.unsqueeze(-1)).squeeze(-1).mT
        errors = decorrelate(y - x @ weights)
    freedom, left = len(x) - x.shape[1], errors.square().sum(-2)
    left = left * (left > 1e-24 * y.square().sum(-2))  # a constant voxel leaves only rounding
    names = names or [str(k) for k in range(x.shape[1])]
    return GLM(weights.to(bold.dtype), (left / freedom).to(bold.dtype), freedom, names, covariance)
