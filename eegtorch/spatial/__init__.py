"""Operators across channels: references, covariance geometry and spatial filters."""

from eegtorch.spatial._covariance import Covariance, covariance
from eegtorch.spatial._csp import CSP, LogVariance, log_variance
from eegtorch.spatial._laplacian import Laplacian, laplacian
from eegtorch.spatial._mne import from_mne_covariance, to_mne_covariance
from eegtorch.spatial._positions import electrode_positions
from eegtorch.spatial._priors import ClassContrast, Locality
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
from eegtorch.spatial._spd_layers import BiMap, LogEig, ReEig
from eegtorch.spatial._spoc import SPoC
from eegtorch.spatial._triangle import UpperTriangle, upper_triangle

__all__ = [
    "CSP",
    "BiMap",
    "Bipolar",
    "ClassContrast",
    "CommonAverage",
    "Covariance",
    "Laplacian",
    "Locality",
    "LogEig",
    "LogVariance",
    "PickChannels",
    "ReEig",
    "Rereference",
    "SPoC",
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
