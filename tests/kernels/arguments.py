"""Arguments for each registered operation: odd shapes, strides, empty batches, extreme scales."""

import math

import pywt
import torch
from hypothesis import strategies as st

import eegtorch
from eegtorch.forward._galerkin import _FINE, _rule
from eegtorch.kernels._operation import OPERATIONS
from eegtorch.kernels.internal import needs_float64, waveform_layers
from tests.compare import noise

for package in (
    "connectivity",
    "decomposition",
    "epilepsy",
    "filters",
    "models",
    "spatial",
    "spectral",
):
    getattr(eegtorch, package)  # each registers its portable forms

DTYPES = st.sampled_from([torch.float32, torch.float64])
ROWS = st.sampled_from([1, 0, 2, 3, 7, 8, 9, 17, 33, 67])
ITEMS = st.sampled_from([1, 0, 2, 3, 9, 17])
CHANNELS = st.sampled_from([2, 1, 3, 4, 7, 8, 9, 19, 33])
SEEDS = st.integers(0, 999)


def sizes(least, most):
    """Evenly spread, where Hypothesis's own would mostly be small."""
    return st.sampled_from(range(least, most + 1))


def strided(x, how):
    """The same values, laid out otherwise in memory."""
    if how == "transposed" and x.ndim > 1:
        return x.transpose(0, -1).contiguous().transpose(0, -1)
    if how == "interleaved" and x.ndim > 2:
        return x.transpose(-3, -2).contiguous().transpose(-3, -2)
    if how == "inset":  # not aligned, and with poison on both sides of each row
        return torch.nn.functional.pad(x, (1, 2), value=math.nan)[..., 1:-2]
    return x.repeat_interleave(2, -1)[..., ::2] if how == "stepped" else x


LAYOUTS = st.sampled_from(["plain", "transposed", "interleaved", "inset", "stepped"])


@st.composite
def tensors(draw, dtype, *shape, degree=1, finish=lambda x: x):
    """Noise at a scale whose power ``degree`` still fits the dtype; 0 for a scale of 1."""
    most = (24 if dtype == torch.float32 else 240) // degree if degree else 0
    scale = 10.0 ** draw(st.sampled_from([0, -5 if degree else 0, -most, most]))
    x = finish(noise(*shape, seed=draw(SEEDS))) * scale
    return strided(x.to(dtype), draw(LAYOUTS))


@st.composite
def butterworth(draw):
    order, kind = draw(st.integers(1, 8)), draw(st.integers(0, 3))
    pad = draw(st.sampled_from([0, 3 * (order * (1 + kind // 2) + 1)]))
    length = pad + draw(st.one_of(sizes(1, 20), sizes(21, 400), sizes(4000, 13_000)))
    lows = torch.tensor(draw(st.lists(st.floats(0.002, 0.24), min_size=1, max_size=3))).double()
    highs = lows + draw(st.floats(0.02, 1)) * (0.49 - lows)
    edges = torch.stack([lows * (kind != 0), highs if kind != 1 else 0.5 + 0 * highs], 1)
    dtype = torch.float64 if needs_float64(order, kind) else draw(DTYPES)
    x = draw(tensors(dtype, draw(ROWS if length < 4000 else ITEMS), length))
    return x, edges, order, kind, pad


@st.composite
def bank_covariance(draw):
    x, edges, order, kind, pad = draw(butterworth())
    n, length = draw(CHANNELS), pad + draw(sizes(40, 300))
    x = draw(tensors(x.dtype, draw(ITEMS), n, length, degree=2, finish=lambda x: x + 1))
    filters = noise(len(edges), draw(st.sampled_from([3, 0, 1, 8, 9])), n).to(x.dtype)
    return x, edges, filters, order, kind, pad, draw(st.sampled_from([0.0, 0.1]))


@st.composite
def stream(draw):
    n_rows, n_bands, n = draw(ROWS), draw(st.integers(1, 3)), draw(st.integers(1, 9))
    system = 0.99 * torch.linalg.qr(noise(n_bands, n + 1, n + 1, seed=draw(SEEDS))).Q
    x = draw(tensors(draw(DTYPES), n_rows, draw(sizes(1, 600)), degree=0))
    return x, draw(tensors(torch.float64, n_rows, n_bands, n, degree=0)), system


@st.composite
def convolution(draw):
    decim, real, power = (
        draw(st.sampled_from([1, 1, 2, 3, 7])),
        draw(st.booleans()),
        draw(st.booleans()),
    )
    halved, dtype = real and decim == 1, draw(DTYPES)
    n_fft = draw(st.one_of(sizes(1, 70), st.sampled_from([500, 640, 1001]))) * (
        2 if halved else decim
    )
    x = draw(tensors(dtype, draw(ROWS), draw(sizes(1, n_fft)), degree=2 + power))
    shape = draw(st.integers(1, 3)), n_fft // 2 + 1 if halved else n_fft, 2
    spectra = noise(*shape, seed=draw(SEEDS)).to(dtype) / n_fft
    return x, spectra, n_fft, draw(sizes(1, n_fft // decim)), decim, real, power


@st.composite
def polyphase(draw):
    dtype, up, down, reach = draw(DTYPES), draw(sizes(1, 9)), draw(sizes(1, 20)), draw(sizes(0, 30))
    length = 2 * reach + down + draw(st.one_of(sizes(1, 100), sizes(101, 15_000)))
    x = draw(tensors(dtype, draw(ITEMS), length, finish=lambda x: x + 1))
    return x, draw(tensors(dtype, up, 2 * reach + down, degree=0)), down, reach


@st.composite
def band_powers(draw):
    dtype, n = draw(DTYPES), draw(st.one_of(sizes(4, 70), st.sampled_from([288, 2048])))
    x = draw(tensors(dtype, draw(ROWS), n, degree=2, finish=lambda x: x + 1))
    gains = draw(tensors(dtype, n // 2 + 1, draw(CHANNELS), degree=0, finish=torch.sigmoid))
    return x, draw(tensors(dtype, n, degree=0)), gains, draw(st.booleans())


@st.composite
def fourier_terms(draw):
    dtype, n = draw(DTYPES), draw(st.one_of(sizes(8, 70), st.just(250)))
    x = draw(
        tensors(dtype, draw(ITEMS), draw(CHANNELS), draw(sizes(1, 3)), n, finish=lambda x: x + 1)
    )
    first = draw(sizes(0, n // 2 - 3))
    return x, draw(tensors(dtype, n, degree=0)), first, draw(sizes(4, n // 2 + 1 - first))


@st.composite
def ar_digest(draw):
    n = draw(sizes(4, 300))
    return draw(tensors(draw(DTYPES), draw(ROWS), n, degree=2)), draw(sizes(1, min(40, n - 1)))


@st.composite
def ica_step(draw):
    dtype, count, n = draw(DTYPES), draw(ITEMS), draw(CHANNELS)
    z = draw(tensors(dtype, count, n, draw(st.one_of(sizes(3, 300), st.just(4500))), degree=0))
    return z, draw(tensors(dtype, count, n, n, degree=0))


@st.composite
def power_means(draw):
    parts = draw(st.lists(sizes(1, 300), min_size=1, max_size=6))
    return draw(tensors(draw(DTYPES), draw(ROWS), sum(parts))), parts


@st.composite
def band_locking(draw):
    n, spans = draw(st.one_of(sizes(24, 70), st.just(288))), []
    for _ in range(draw(st.integers(1, 3))):
        first = draw(sizes(1, n // 2 - 7))
        spans += [first, draw(sizes(first + 8, n // 2 + 1))]
    return draw(tensors(draw(DTYPES), draw(ITEMS), draw(CHANNELS) + 1, n)), spans


@st.composite
def waveform(draw):
    dtype, filters = draw(DTYPES), draw(st.lists(sizes(1, 18), min_size=1, max_size=3))
    weights = []
    for n, taps, before, _ in waveform_layers(filters):
        weights += [noise(n * taps * before, seed=draw(SEEDS)) / 4, 1 + noise(n).abs()]
    x = draw(tensors(dtype, draw(ROWS), draw(sizes(48, 300)), degree=0))
    return x, strided(torch.cat(weights).to(dtype), draw(LAYOUTS)), filters


@st.composite
def covariance(draw):
    shape = draw(ITEMS), draw(st.integers(1, 3)), draw(CHANNELS), draw(sizes(3, 600))
    return draw(tensors(draw(DTYPES), *shape, degree=2)), draw(st.sampled_from([0.0, 0.1, 1.0]))


@st.composite
def spatial_filter(draw):
    dtype, n_bands, n = draw(DTYPES), draw(st.integers(1, 3)), draw(CHANNELS)
    x = draw(tensors(dtype, draw(ITEMS), n_bands, n, draw(sizes(1, 600))))
    return x, draw(tensors(dtype, n_bands, draw(CHANNELS), n, degree=0))


@st.composite
def congruence(draw):
    dtype, n_bands, n = draw(DTYPES), draw(st.integers(1, 3)), draw(CHANNELS)
    x = draw(tensors(dtype, draw(ITEMS), n_bands, n, n))
    return x, draw(tensors(dtype, n_bands, n, n, degree=0))


@st.composite
def phase_locking(draw):
    shape = draw(ITEMS), 2, draw(CHANNELS) + 1, draw(sizes(8, 300))
    both = draw(tensors(draw(DTYPES), *shape))
    return both[:, 0], both[:, 1], draw(st.booleans())


@st.composite
def matrix_function(draw):
    n, function = draw(CHANNELS), draw(st.integers(0, 3))
    options = {"degree": 2 * (function != 1), "finish": lambda x: x @ x.mT / x.shape[-1]}
    x = draw(tensors(draw(DTYPES), draw(ITEMS), n, 4 * n + 8, **options))
    return x, function, draw(st.booleans())


@st.composite
def eigenvalues(draw):
    n = draw(CHANNELS)
    return (draw(tensors(draw(DTYPES), draw(ITEMS), n, n)),)


@st.composite
def dwt(draw):
    dtype, name = draw(DTYPES), draw(st.sampled_from(["haar", "db2", "db4", "bior3.5", "db20"]))
    filters = torch.tensor(pywt.Wavelet(name).filter_bank[:2], dtype=dtype)
    x = draw(tensors(dtype, draw(ROWS), draw(st.one_of(sizes(1, 12), sizes(13, 700)))))
    return x, filters, draw(st.integers(1, 6)), draw(st.integers(0, 4))


@st.composite
def dwt_transposed(draw):
    x, *transform = draw(dwt())
    width = OPERATIONS["dwt"](x, *transform).shape[1]
    return draw(tensors(x.dtype, len(x), width)), *transform, x.shape[1]


@st.composite
def autoregression(draw):
    order, n_times = draw(sizes(1, 20)), draw(sizes(100, 300))

    def digests(x):
        products = [(x[:, lag:] * x[:, : n_times - lag]).sum(1) for lag in range(order + 1)]
        return torch.stack(
            [torch.stack(products, 1), x[:, : order + 1], x.flip(1)[:, : order + 1]], 1
        )

    x = draw(
        tensors(torch.float64, draw(ROWS), n_times, degree=4, finish=lambda x: x + x.roll(1, 1))
    )
    return strided(digests(x), draw(LAYOUTS)), n_times, draw(st.booleans()), 1e-13


@st.composite
def parafac(draw):
    """Planted components that lie apart, and a start near them, so that both forms find one fit."""
    rank, n_items, seed = draw(st.integers(1, 3)), draw(ITEMS), draw(SEEDS)
    short = draw(st.lists(sizes(3, 9), min_size=2, max_size=3))
    factors = [
        0.05
        + 0.1 * noise(n_items, rank, n, seed=seed + k).abs()
        + (torch.arange(n) % rank == torch.arange(rank)[:, None])
        for k, n in enumerate([*short, draw(sizes(3, 40))])
    ]
    model = torch.tensor([1.0, 0.7, 0.5]).double()[:rank, None].expand(n_items, -1, -1)
    for factor in factors[:-1]:
        model = (model.unsqueeze(-1) * factor.unsqueeze(-2)).flatten(-2)
    model, dtype = model.mT @ factors[-1], draw(DTYPES)
    x = draw(tensors(dtype, *model.shape, finish=lambda x: model + 0.01 * x))
    start = torch.cat([torch.nn.functional.normalize(f + 0.1, dim=-1) for f in factors[:-1]], -1)
    return x, start.to(dtype), short, False, 60, 0.0, draw(st.booleans())


@st.composite
def surfaces(draw, radius):
    sphere = eegtorch.forward.icosphere(draw(st.integers(0, 1)), radius)
    moved = sphere.vertices * (1 + 0.02 * noise(*sphere.vertices.shape, seed=draw(SEEDS)))
    return eegtorch.forward.Surface(moved, sphere.triangles)


@st.composite
def bem_layers(draw):
    unit, same = draw(st.sampled_from([1.0, 1e-3])), draw(st.booleans())
    source = draw(surfaces(unit))
    test = source if same else draw(surfaces(0.6 * unit))
    corners = [strided(s.vertices[s.triangles], draw(LAYOUTS)) for s in (test, source)]
    rules = [_rule(_FINE, corners[0], split) for split in (False, True)]
    rules = [torch.cat([points.T, weights[None]]) for points, weights in rules]
    hats = source.triangles, len(source.vertices)
    return *corners, *hats, *rules, 2.2, 1.05, -0.5 if same else -1.0, same


@st.composite
def bem_curls(draw):
    a, b = draw(surfaces(1.0)), draw(surfaces(0.5))
    single = draw(tensors(torch.float64, len(a.triangles), len(b.triangles)))
    return single, *(x for s in (a, b) for x in (s._faces().curls(), s.triangles, len(s.vertices)))


ARGUMENTS = {name: globals()[name]() for name in OPERATIONS if not name.endswith("_backward")}
# The place of the one argument whose gradient is compiled.
OF_WEIGHTS_ALONE = {"waveform": 1, "band_powers": 2}
# How many leading arguments have a gradient.
DIFFERENTIABLE = dict.fromkeys(ARGUMENTS, 2) | {
    "stream": 3,
    "bank_covariance": 3,
    "band_powers": 3,
    "power_means": 1,
    "ar_digest": 1,
    "band_locking": 1,
    "covariance": 1,
    "matrix_function": 1,
    "eigenvalues": 1,
    "autoregression": 1,
    "parafac": 1,
    "bem_layers": 0,
}
