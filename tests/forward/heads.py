"""Small heads, and the usual errors between two gains."""

import functools

import torch
import torch.nn.functional as F

from eegtorch import forward
from tests.compare import array, noise

RADII, SIGMA = (0.087, 0.092, 0.1), (0.3, 0.3 / 80, 0.3)
ELECTRODES = 0.1 * F.normalize(noise(32, 3))


def positions(eccentricity, count=20):
    return eccentricity * RADII[0] * F.normalize(noise(count, 3, seed=1))


@functools.cache
def spheres(level, radii=RADII):
    return [forward.icosphere(level, radius) for radius in radii]


@functools.cache
def bem(level, method="symmetric"):
    return forward.BEM(spheres(level), method=method)


def errors(gain, exact):
    """Median RDM and magnitude error, against the average reference."""
    a, b = (g - g.mean(0) for g in (gain.detach(), torch.tensor(array(exact))))
    rdm = (F.normalize(a, dim=0) - F.normalize(b, dim=0)).norm(dim=0)
    return float(rdm.median()), float((a.norm(dim=0) / b.norm(dim=0) - 1).abs().median())
