"""Operators across channels: references, spatial filters and the geometry of covariances.

Signals are ``(..., channel, time)`` and matrices are ``(..., channel, channel)``. For decoding,
start with one of two classical chains after a band-pass: :class:`CSP` then :class:`LogVariance`, or
:class:`Covariance` then :class:`TangentSpace`. Both give features for a linear classifier, and
:class:`SPoC` replaces CSP for regression.

To prepare a signal, use :class:`PickChannels`, :class:`CommonAverage`, :class:`Rereference`,
:class:`Bipolar`, :class:`Laplacian` or :class:`MapChannels`. :class:`Locality` and
:class:`ClassContrast` weight tangent matrices, and :class:`BiMap`, :class:`ReEig` and
:class:`LogEig` are the layers of a network on covariances. The classes are stages, that is, modules
for a pipeline; most that need no fitting also exist as lower-case functions.
"""

from eegtorch.spatial._covariance import Covariance, DelayEmbedding, covariance
from eegtorch.spatial._csp import CSP, LogVariance, log_variance
from eegtorch.spatial._laplacian import Laplacian, laplacian
from eegtorch.spatial._mapping import MapChannels
from eegtorch.spatial._mne import from_mne_covariance, to_mne_covariance
from eegtorch.spatial._positions import electrode_positions
from eegtorch.spatial._priors import ChannelWeights, ClassContrast, Locality
from eegtorch.spatial._references import (
    Bipolar,
    CommonAverage,
    PickChannels,
    Rereference,
    bipolar,
    common_average,
    rereference,
)
from eegtorch.spatial._riemann import (
    TangentSpace,
    riemannian_distance,
    riemannian_mean,
    tangent_space,
)
from eegtorch.spatial._spd_layers import BiMap, LogEig, ReEig, SessionBatchNorm
from eegtorch.spatial._spoc import SPoC
from eegtorch.spatial._triangle import UpperTriangle, upper_triangle

__all__ = [
    "CSP",
    "BiMap",
    "Bipolar",
    "ChannelWeights",
    "ClassContrast",
    "CommonAverage",
    "Covariance",
    "DelayEmbedding",
    "Laplacian",
    "Locality",
    "LogEig",
    "LogVariance",
    "MapChannels",
    "PickChannels",
    "ReEig",
    "Rereference",
    "SPoC",
    "SessionBatchNorm",
    "TangentSpace",
    "UpperTriangle",
    "bipolar",
    "common_average",
    "covariance",
    "electrode_positions",
    "from_mne_covariance",
    "laplacian",
    "log_variance",
    "rereference",
    "riemannian_distance",
    "riemannian_mean",
    "tangent_space",
    "to_mne_covariance",
    "upper_triangle",
]
