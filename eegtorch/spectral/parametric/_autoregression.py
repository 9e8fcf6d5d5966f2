"""Autoregressive models, fitted in float64 from lagged products, and their spectra."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from eegtorch.core import check_signal, full_precision, map_chunks
from eegtorch.core.checks import check_choice, check_count, check_non_negative, check_positive
from eegtorch.core.numerics.fft import fast_length
from eegtorch.core.numerics.plans import kept_on_a_gpu
from eegtorch.core.numerics.safe import centred, divide, log, power
from eegtorch.core.numerics.solving import solve_normal
from eegtorch.core.stage import Summary
from eegtorch.errors import InputError
from eegtorch.kernels import internal as kernels
from eegtorch.spectral.transforms._continuous import Numbers, as_numbers

METHODS = ("burg", "yule_walker", "covariance", "forward_backward")
# White noise 130 dB down: above the products' rounding, which could make an error power negative.
_FLOOR = 1e-13
_MOST_DIRECT = 128  # lags, beyond which the FFT gives their products sooner than sums do


class ARModel(NamedTuple):
    """An autoregressive model, ``x[t] = sum_k a_k x[t - k] + e[t]``.

    The coefficients have the same signs as in statsmodels.

    Attributes:
        coefficients: ``a_1`` onward, ``(..., lag)``.
        variance: Variance of the prediction error ``e``, in the signal's unit squared, ``(...)``.
    """

    coefficients: Tensor
    variance: Tensor


class ARMAModel(NamedTuple):
    """An autoregressive moving-average model.

    Its equation is ``x[t] = sum_k a_k x[t - k] + e[t] + sum_k b_k e[t - k]``.

    Attributes:
        coefficients: The autoregressive ``a_1`` onward, ``(..., order)``.
        moving_average: The moving-average ``b_1`` onward, ``(..., ma_order)``.
        variance: Variance of the prediction error ``e``, in the signal's unit squared, ``(...)``.
    """

    coefficients: Tensor
    moving_average: Tensor
    variance: Tensor


@full_precision
def ar(x: Tensor, order: int, *, method: str = "burg") -> ARModel:
    """Fit an autoregressive (AR) model to each signal, after removing its mean.

    Args:
        x: Signal, ``(..., time)``, of more than ``2 * order`` samples. A flat signal gives zeros.
        order: Number of lags. :func:`ar_order` can choose it.
        method: ``"burg"`` gives a stable model and resolves close spectral peaks. ``"yule_walker"``
            gives a stable model and smooths the peaks. ``"covariance"`` minimises the forward
            prediction error, and ``"forward_backward"`` the forward and backward errors together;
            their models need not be stable.

    Returns:
        The coefficients, ``(..., order)``, and the variance of the prediction error, ``(...)``.
    """
    check_choice("method", method, METHODS)
    check_order(x, order)
    if method in ("burg", "yule_walker"):
        packed = _recursion(x, order, method)
        return ARModel(packed.narrow(-1, 0, order), packed.select(-1, 2 * order - 1))

    def apply(rows: Tensor) -> Tensor:
        windows = centred(rows.double()).unfold(-1, order + 1, 1).contiguous()
        gram = windows.mT @ windows / windows.shape[1]
        gram = gram.flip(1, 2) if method == "covariance" else (gram + gram.flip(1, 2)) / 2
        return regress_first(gram).to(x.dtype)

    packed = map_chunks(apply, x, growth=2 * order)
    return ARModel(packed.narrow(-1, 0, order), packed.select(-1, order))


def check_order(x: Tensor, order: int) -> None:
    """Require more equations than unknowns."""
    check_signal(x)
    if x.shape[-1] <= 2 * check_count("order", order):
        raise InputError(
            f"order={order} needs more than {2 * order} samples, but x has {x.shape[-1]}; lower "
            "the order or pass a longer signal"
        )


def regress_first(gram: Tensor) -> Tensor:
    """The weights that best give the first variable from the rest, and last the error left."""
    cross = gram[..., 1:, :1]
    weights = solve_normal(gram[..., 1:, 1:], cross, ridge=_FLOOR)
    return torch.cat([weights, (gram[..., :1, :1] - cross.mT @ weights).clamp(min=0)], -2)[..., 0]


def lagged_products(x: Tensor, max_lag: int) -> Tensor:
    """``sum_t x[t] x[t + k]`` for ``k`` from 0 to ``max_lag``."""
    size = fast_length(x.shape[-1] + max_lag)
    return torch.fft.irfft(power(torch.fft.rfft(x, size)), size).narrow(-1, 0, max_lag + 1)


def _recursion(x: Tensor, order: int, method: str) -> Tensor:
    """The coefficients, then the error variance at each order from 1: ``(..., 2 order)``."""
    n_times = x.shape[-1]

    def solve(digests: Tensor) -> Tensor:
        is_compiled = kernels.autoregression.takes_without_gradient(digests)
        recur = kernels.autoregression if is_compiled else _autoregression
        return recur(digests, n_times, method == "burg", _FLOOR).to(x.dtype)

    if order <= _MOST_DIRECT and kernels.ar_digest.takes_without_gradient(x):
        digests = kernels.ar_digest(x.reshape(-1, n_times), order).view(*x.shape[:-1], 3, -1)
    else:
        digests = map_chunks(lambda rows: _digest(rows, order), x, growth=3)
    return map_chunks(solve, digests, item_ndim=2, growth=1 / 3)


@kernels.ar_digest.portable_form
def _digest(rows: Tensor, order: int) -> Tensor:
    rows = centred(rows.double())
    ends = rows.narrow(-1, 0, order + 1), rows.narrow(-1, rows.shape[-1] - order - 1, order + 1)
    return torch.stack([lagged_products(rows, order), ends[0], ends[1].flip(-1)], 1)


@kernels.autoregression.portable_form
def _autoregression(digests: Tensor, n_times: int, burg: bool, floor: float) -> Tensor:
    products, head, tail = digests.permute(1, 2, 0).contiguous()  # the batch last: it is long
    if burg:
        polynomial, errors = _burg(products, head, tail, n_times, floor)
    else:
        polynomial, errors = _levinson(products / n_times, floor)
    return torch.cat([-polynomial[1:], torch.stack(errors)]).T


def _extend(polynomial: Tensor) -> Tensor:
    return torch.cat([polynomial, torch.zeros_like(polynomial[:1])])


def _levinson(products: Tensor, floor: float) -> tuple[Tensor, list[Tensor]]:
    polynomial, errors = torch.ones_like(products[:1]), [products[0] * (1 + floor)]
    for m in range(1, len(products)):
        reflection = -divide((polynomial.flip(0) * products[1 : m + 1]).sum(0), errors[-1])
        polynomial = _extend(polynomial)
        polynomial = polynomial + reflection * polynomial.flip(0)
        errors.append(errors[-1] * (1 - reflection**2))
    return polynomial, errors[1:]


def _burg(
    products: Tensor, head: Tensor, tail: Tensor, n: int, floor: float
) -> tuple[Tensor, list[Tensor]]:
    """Vos's (2013) form, which needs only the lagged products and the signal's two ends."""
    ends = torch.stack([head, tail], 1)
    polynomial, row = torch.ones_like(products[:1]), 2 * products[1:2]
    image = torch.cat([2 * (1 + floor) * products[:1] - ends[:1].square().sum(1), row])
    errors = []
    for m in range(1, len(products)):
        polynomial = _extend(polynomial)
        mirrored, energy = polynomial.flip(0), (polynomial * image).sum(0)
        reflection = -divide((mirrored * image).sum(0), energy).clamp(-1, 1)
        polynomial = torch.addcmul(polynomial, reflection, mirrored)
        errors.append((1 - reflection**2) * energy.clamp(min=0) / (2 * (n - m)))
        if m + 1 < len(products):
            row = torch.cat([2 * products[m + 1 : m + 2], row - (ends[:m] * ends[m]).sum(1)])
            edge = ends[: m + 1].flip(0)
            lost = (edge * (edge * polynomial.unsqueeze(1)).sum(0)).sum(1)
            image = torch.addcmul(image - lost, reflection, image.flip(0))
            image = torch.cat([image, (row * polynomial).sum(0, keepdim=True)])
    return polynomial, errors


@torch.no_grad()
@full_precision
def ar_order(x: Tensor, max_order: int, *, method: str = "burg") -> Tensor:
    """Choose the order of an :func:`ar` model by Akaike's information criterion (AIC).

    The criterion is ``time * log(variance) + 2 * order``, where ``time`` is the number of samples
    and ``variance`` is that of the prediction error.

    Args:
        x: Signal, ``(..., time)``.
        max_order: Highest order to try.
        method: ``"burg"`` or ``"yule_walker"``, the two methods that give every order in one
            recursion.

    Returns:
        The order from 1 to ``max_order`` with the least AIC, as integers, ``(...)``.
    """
    check_choice("method", method, METHODS[:2])
    check_order(x, max_order)
    errors = _recursion(x, max_order, method).narrow(-1, max_order, max_order).double()
    return (x.shape[-1] * log(errors) + 2 * torch.arange(max_order, device=x.device)).argmin(-1) + 1


@full_precision
def arma(x: Tensor, order: int, ma_order: int, *, long_order: int | None = None) -> ARMAModel:
    """Fit an autoregressive moving-average (ARMA) model to each signal, after removing its mean.

    It uses Hannan and Rissanen's two regressions. A long Yule-Walker model is fitted first. Its
    prediction errors then stand in for the unknown errors ``e`` in a least-squares fit of both
    kinds of coefficient.

    Args:
        x: Signal, ``(..., time)``.
        order: Number of autoregressive lags.
        ma_order: Number of moving-average lags.
        long_order: Number of lags of the long model, above ``order``. By default ``log(time)^2``
            for ``time`` samples, and at least twice each of the other two orders.

    Returns:
        The autoregressive coefficients, ``(..., order)``, the moving-average coefficients,
        ``(..., ma_order)``, and the variance of the prediction error, ``(...)``.
    """
    check_order(x, max(check_count("order", order), check_count("ma_order", ma_order)))
    if long_order is None:
        long_order = max(int(math.log(x.shape[-1]) ** 2), 2 * order, 2 * ma_order)
    long = check_count("long_order", long_order, order + 1)
    check_order(x, long + ma_order)

    def apply(rows: Tensor) -> Tensor:
        rows = centred(rows.double())
        weights = _recursion(rows, long, "yule_walker").narrow(-1, 0, long)
        windows = rows.unfold(-1, long + 1, 1).flip(-1)
        errors = windows[..., 0] - (windows[..., 1:] @ weights.unsqueeze(-1))[..., 0]
        past = errors.unfold(-1, ma_order + 1, 1).flip(-1)[..., 1:]
        design = torch.cat([windows[:, ma_order:, : order + 1], past], -1)
        freedom = design.shape[1] - order - ma_order
        return regress_first(design.mT @ design / freedom).to(x.dtype)

    first, second, variance = map_chunks(apply, x, growth=2 * long).split([order, ma_order, 1], -1)
    return ARMAModel(first, second, variance.squeeze(-1))


def frequency_list(freqs: Numbers, sfreq: float) -> list[float]:
    """``freqs``, if they lie from 0 Hz to Nyquist."""
    values = [check_non_negative("freqs", value) for value in as_numbers(freqs)]
    if not values or max(values) > check_positive("sfreq", sfreq) / 2:
        raise InputError(
            f"freqs must hold frequencies from 0 to {sfreq / 2:g} Hz (sfreq={sfreq:g})"
        )
    return values


def lag_phasors(freqs: Numbers, sfreq: float, n_lags: int, like: Tensor) -> Tensor:
    """``exp(-2 pi i f k / sfreq)`` for ``k`` from 1, ``(lag, frequency)``."""
    cycles = torch.tensor(frequency_list(freqs, sfreq), dtype=torch.float64, device=like.device)
    angles = torch.arange(1, n_lags + 1, device=like.device)[:, None] * cycles * (-math.tau / sfreq)
    return torch.complex(angles.cos().to(like.dtype), angles.sin().to(like.dtype))


@full_precision
def ar_spectrum(model: ARModel | ARMAModel, freqs: Numbers, sfreq: float) -> Tensor:
    """One-sided power spectral density of an AR or ARMA model, on the scale of :func:`welch`.

    It is ``2 variance |B|^2 / (sfreq |A|^2)``, where ``A`` and ``B`` are the frequency responses of
    the autoregressive and moving-average polynomials; ``B`` is 1 for an AR model. The density of a
    model fitted by Burg's method is the maximum-entropy spectrum.

    Args:
        model: A model that :func:`ar` or :func:`arma` has fitted.
        freqs: Frequencies in hertz, from 0 to Nyquist.
        sfreq: Sampling rate in hertz.

    Returns:
        The density, ``(..., frequency)``. A signal in volts gives V^2/Hz.
    """
    check_signal(model.coefficients, axes=("lag",))
    listed = tuple(frequency_list(freqs, sfreq))
    density = divide(
        2 / sfreq * model.variance.unsqueeze(-1), _gain(-model.coefficients, listed, sfreq)
    )
    if isinstance(model, ARMAModel):
        density = density * _gain(model.moving_average, listed, sfreq)
    return density.to(model.variance.dtype)


def _gain(weights: Tensor, freqs: tuple[float, ...], sfreq: float) -> Tensor:
    weights = weights.double()  # the terms nearly cancel at a peak
    phasors = kept_on_a_gpu(
        weights, (freqs, sfreq), lambda: lag_phasors(freqs, sfreq, weights.shape[-1], weights)
    )
    return (1 + weights @ phasors.real).square() + (weights @ phasors.imag).square()


class ARCoefficients(Summary):
    """A stage that fits an :func:`ar` or :func:`arma` model to each signal, for its coefficients.

    Args:
        order: Number of autoregressive lags.
        method: How :func:`ar` fits the model: ``"burg"``, ``"yule_walker"``, ``"covariance"`` or
            ``"forward_backward"``. An ARMA model does not use it.
        ma_order: Number of moving-average lags; 0 for an AR model.
    """

    def __init__(self, order: int, *, method: str = "burg", ma_order: int = 0) -> None:
        super().__init__()
        check_choice("method", method, METHODS)
        self.order, self.method = check_count("order", order), method
        self.ma_order = check_count("ma_order", ma_order, 0)

    def forward(self, x: Tensor) -> Tensor:
        """Fit a model to each signal.

        Args:
            x: Signal, ``(..., time)``.

        Returns:
            ``(..., order + ma_order)``, with the autoregressive coefficients first.
        """
        if self.ma_order:
            return torch.cat(arma(x, self.order, self.ma_order)[:2], -1)
        return ar(x, self.order, method=self.method).coefficients


class ARSpectrum(Summary):
    """A stage that fits an :func:`ar` model to each signal, and gives its :func:`ar_spectrum`.

    Args:
        freqs: Frequencies in hertz, from 0 to Nyquist.
        sfreq: Sampling rate in hertz.
        order: Number of lags of the model.
        method: How :func:`ar` fits the model: ``"burg"``, ``"yule_walker"``, ``"covariance"`` or
            ``"forward_backward"``.
    """

    def __init__(self, freqs: Numbers, sfreq: float, *, order: int, method: str = "burg") -> None:
        super().__init__()
        check_choice("method", method, METHODS)
        self.freqs, self.sfreq = frequency_list(freqs, sfreq), sfreq
        self.order, self.method = check_count("order", order), method

    @full_precision
    def forward(self, x: Tensor) -> Tensor:
        """Estimate the power spectral density of each signal.

        Args:
            x: Signal, ``(..., time)``.

        Returns:
            ``(..., frequency)``, in the unit of ``x`` squared per hertz.
        """
        check_signal(x)
        model = ar(x.double(), self.order, method=self.method)
        return ar_spectrum(model, self.freqs, self.sfreq).to(x.dtype)
