"""The rows of ``gpu.py`` for the Triton kernels, each at the CPU's size and at 16 times that."""

import functools
import importlib
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import _gpu_race
import numpy as np
import scipy.signal
import torch
from _gpu_race import OURS, Entry, Race, Records, Setup
from _head_peers import sphere_problem
from torch import Tensor, nn

from eegtorch import connectivity, core, decomposition, filters, forward, models, spatial, spectral
from eegtorch._runtime.threads import environment_set
from eegtorch.core.numerics.linalg import eigenvalues
from eegtorch.core.numerics.precision import without_tf32
from eegtorch.kernels import _trust

Operator = Callable[[Tensor], Tensor]
TRIALS = (256, 64, 1000)
SOS = scipy.signal.butter(4, [8, 32], "bandpass", fs=250, output="sos")
IN_A_LOOP = 2  # so many tensors are enough to time TensorLy, which takes one at a time
portable = partial(environment_set, {"EEGTORCH_KERNELS": "torch"})


class Kernel(NamedTuple):
    """``name`` is that of the kernel that has to run. ``finish`` makes noise into the input."""

    name: str
    build: Callable[[], Operator]
    shape: tuple[int, ...]
    rivals: tuple[tuple[str, Operator], ...] = ()
    finish: Operator = Tensor.contiguous
    has_backward: bool = True
    tolerance: float = 1e-3


def by_cupy(function: Callable[..., Any]) -> tuple[str, Operator]:
    """Of ``function(numpy, signal, x)``. A CPU rehearses it with NumPy and SciPy."""

    def call(x: Tensor) -> Tensor:
        names = ("cupy", "cupyx.scipy.signal") if x.is_cuda else ("numpy", "scipy.signal")
        xp, signal = map(importlib.import_module, names)
        return torch.from_dlpack(xp.ascontiguousarray(function(xp, signal, xp.from_dlpack(x))))

    return "CuPy", call


def zero_phase(sos: np.ndarray, xp: Any, signal: Any, x: Any) -> Any:
    return signal.sosfiltfilt(xp.asarray(sos, x.dtype), x)


def causal(xp: Any, signal: Any, x: Any) -> Any:
    return signal.sosfilt(xp.asarray(SOS, x.dtype), x)


def fir(xp: Any, signal: Any, x: Any) -> Any:
    taps = xp.asarray(scipy.signal.firwin(413, [8, 32], pass_zero=False, fs=250), x.dtype)
    return signal.fftconvolve(x, taps[None, None], mode="same", axes=-1)


def plv(xp: Any, signal: Any, x: Any) -> Any:
    z = signal.hilbert(x)
    z /= abs(z)
    return abs(z @ z.conj().swapaxes(1, 2)) / x.shape[-1]


def logm(xp: Any, _: Any, x: Any) -> Any:
    values, vectors = xp.linalg.eigh(x)
    return vectors * xp.log(values)[:, None] @ vectors.swapaxes(1, 2)


def by_torchaudio(x: Tensor) -> Tensor:
    from torchaudio.functional import lfilter

    for section in torch.as_tensor(SOS).to(x):
        x = lfilter(x, section[3:], section[:3], clamp=False)
    return x


def by_tensorly(x: Tensor) -> Tensor:
    import tensorly
    from tensorly.decomposition import parafac

    tensorly.set_backend("pytorch")
    fit = partial(parafac, rank=2, n_iter_max=50, tol=0, init="random", random_state=0)
    return torch.stack([(one - fit(one).to_tensor()).norm() / one.norm() for one in x[:IN_A_LOOP]])


def bank_and_covariance() -> nn.Module:
    bank = filters.Butterworth([8, 8, 13], [32, 13, 32], 160, learnable=True)
    return models.Pipeline([bank, models.BandsFirst(), spatial.Covariance(shrinkage=0.001)])


def positive(x: Tensor) -> Tensor:
    return x @ x.mT / x.shape[-1]


def planted(x: Tensor) -> Tensor:
    """Two components, with as much noise."""
    factors = [(part / 2).erf() ** 4 for part in (x[:, :, 0, :2], x[:, 0, :, 2:4], x[:, 1, :2].mT)]
    model = torch.einsum("nir,njr,nkr->nijk", *factors)
    return (model + model.std((1, 2, 3), keepdim=True) * x).contiguous()


def cp_error(x: Tensor) -> Tensor:
    return decomposition.parafac(x, 2, max_iter=50, tol=0).relative_error


def burg(x: Tensor) -> Tensor:
    return spectral.ar(x, 16).coefficients


SLOW = scipy.signal.butter(4, [0.5, 40], "bandpass", fs=256, output="sos")
KERNELS = {
    "butterworth": Kernel(
        "butterworth",
        partial(filters.Butterworth, 8, 32, 250),
        TRIALS,
        (by_cupy(partial(zero_phase, SOS)),),
    ),
    "butterworth_hour": Kernel(
        "butterworth",
        partial(filters.Butterworth, 0.5, 40, 256),
        (23, 921_600),
        (by_cupy(partial(zero_phase, SLOW)),),
    ),
    "causal": Kernel(
        "butterworth",
        partial(filters.Butterworth, 8, 32, 250, zero_phase=False),
        TRIALS,
        (by_cupy(causal), ("torchaudio", by_torchaudio)),
    ),
    "bank": Kernel("bank_covariance", bank_and_covariance, (32, 64, 480)),
    "fir": Kernel(
        "convolution", partial(filters.FIR, 8, 32, 250, n_taps=413), TRIALS, (by_cupy(fir),)
    ),
    "morlet": Kernel(
        "convolution",
        partial(spectral.Morlet, np.linspace(8, 32, 25), 250, output="power"),
        (64, 32, 1000),
    ),
    "plv": Kernel("phase_locking", connectivity.PLV, TRIALS, (by_cupy(plv),), tolerance=1e-2),
    "dwt": Kernel("dwt", partial(spectral.DWT, "db4", 5), (16_384, 1000)),
    "logm": Kernel(
        "matrix_function", lambda: core.logm, (270, 64, 200), (by_cupy(logm),), positive
    ),
    "eigenvalues": Kernel(
        "eigenvalues",
        lambda: lambda x: eigenvalues(x).sort().values,
        (270, 64, 200),
        (by_cupy(lambda xp, _, x: xp.linalg.eigvalsh(x)),),
        positive,
        has_backward=False,
    ),
    "burg": Kernel("autoregression", lambda: burg, (64, 64, 1000), has_backward=False),
    "parafac": Kernel(
        "parafac",
        lambda: cp_error,
        (180, 21, 11, 300),
        (("TensorLy", by_tensorly),),
        planted,
        has_backward=False,
    ),
}


def passes(operator: Operator, x: Tensor, parameters: list[Tensor] | None) -> list[Tensor]:
    """The result; and unless ``parameters`` is None, the gradient of half its square in ``x``."""
    with torch.set_grad_enabled(parameters is not None):
        y = operator(x)
    if parameters is None:
        return [y]
    return [y.detach(), torch.autograd.grad(y, [x, *parameters], y.detach())[0]]


def compiled(operator: Operator, setup: Setup) -> Operator:
    function = torch.compile(
        operator, dynamic=False, backend="eager" if setup.quick else "inductor"
    )
    return lambda x: without_tf32(function, (x,), {})


def ends(results: list[Tensor]) -> list[Tensor]:
    """What is checked: the first item and the last, unless only the first few were computed."""
    return [y[[0, -1]] if len(y) > IN_A_LOOP else y[:1] for y in results]


def race(kernel: Kernel, x: Tensor, backward: bool, setup: Setup) -> Race:
    x = x.detach().requires_grad_(backward)

    def call(x: Tensor, wrap: Callable[[Operator], Operator]) -> Callable[[], list[Tensor]]:
        operator, parameters = kernel.build(), []
        if isinstance(operator, nn.Module):
            parameters = list(operator.to(x.device, x.dtype).parameters())
        with portable(), torch.no_grad():  # so that compiled code finds the filter's plan
            operator(x[:1])
        return partial(passes, wrap(operator), x, parameters if backward else None)

    @functools.cache
    def expected() -> list[Tensor]:
        with portable():
            return call(x.detach()[[0, -1]].cpu().double().requires_grad_(), lambda f: f)()

    def ours() -> Entry:
        def checked(results: list[Tensor]) -> list[Tensor]:
            require_kernel(kernel.name, setup)
            return ends(results)

        return Entry(call(x, lambda f: f), checked)

    def copy() -> Entry:
        """It reads and writes as many bytes as the input and the result have, in each pass."""
        n = (x.numel() + len(x) * expected()[0][0].numel()) // 2 * (1 + backward)
        return Entry(lambda: x.new_empty(n).copy_(x.new_empty(n)), None)

    contestants = {
        OURS: ours,
        "portable form": lambda: Entry(call(x, lambda f: f), ends, portable),
        "portable form, compiled": lambda: Entry(
            call(x, partial(compiled, setup=setup)), ends, portable
        ),
    }
    for name, rival in kernel.rivals:
        if not (backward and name == "CuPy"):
            share = IN_A_LOOP / len(x) if name == "TensorLy" else 1
            entry = Entry(partial(passes, rival, x, [] if backward else None), ends, share=share)
            contestants[name if x.is_cuda else name.replace("CuPy", "SciPy")] = lambda e=entry: e
    work = f"{' x '.join(map(str, x.shape))}, {'both passes' if backward else 'forward'}"
    return Race(work, contestants | {"a copy": copy}, expected, kernel.tolerance)


def require_kernel(name: str, setup: Setup) -> None:
    if setup.device.type == "cuda" and (why := _trust.verdicts().get(name, "it was not tried")):
        raise RuntimeError(f"the Triton kernel {name} did not run: {why}")


def kernel_row(kernel: Kernel, setup: Setup) -> Records:
    races, (n_items, *item) = [], kernel.shape
    if setup.device.type == "cuda":  # the rows share the cores while they compile
        torch.set_num_threads(1)
    if setup.quick:
        n_items, item[-1] = 3, min(item[-1], 5000)
    for scale in (1,) if setup.quick else (1, 16):
        torch.manual_seed(0)
        x = kernel.finish(torch.randn(scale * n_items, *item, device=setup.device))
        races += [race(kernel, x, back, setup) for back in (False, True)[: 1 + kernel.has_backward]]
    yield from _gpu_race.run(races, setup)


def bem(setup: Setup) -> Records:
    """From surfaces to gain. It has no batch, and its integrals no gradient."""
    surfaces, sigma, electrodes, positions = sphere_problem(2 if setup.quick else 3)

    def gain(device: torch.device) -> Callable[[], Tensor]:
        moved = [forward.Surface(s.vertices.to(device), s.triangles) for s in surfaces]
        return partial(forward.bem_gain, moved, sigma, electrodes.to(device), positions.to(device))

    def checked(result: Tensor) -> list[Tensor]:
        require_kernel("bem_layers", setup)
        return [result]

    contestants = {
        OURS: lambda: Entry(gain(setup.device), checked),
        "portable form": lambda: Entry(gain(setup.device), lambda y: [y], portable),
    }
    work = f"3 x {len(surfaces[0].vertices)} vertices"
    yield from _gpu_race.run([Race(work, contestants, lambda: [gain("cpu")()], 1e-6)], setup)


ROWS = {name: partial(kernel_row, kernel) for name, kernel in KERNELS.items()} | {"bem": bem}
