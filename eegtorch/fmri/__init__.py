"""EEG in the scanner: its artifacts, the BOLD linear model, and the fusion of the two."""

from eegtorch.fmri._fusion import activation_at, weighted_minimum_norm
from eegtorch.fmri._glm import GLM, Design, design_matrix, glm
from eegtorch.fmri._gradient import remove_gradient_artifact, remove_gradient_lines
from eegtorch.fmri._pulse import remove_pulse_artifact
from eegtorch.fmri._response import HRF, event_regressor, power_regressor
from eegtorch.fmri._timing import find_heartbeats, find_volumes

__all__ = [
    "GLM",
    "HRF",
    "Design",
    "activation_at",
    "design_matrix",
    "event_regressor",
    "find_heartbeats",
    "find_volumes",
    "glm",
    "power_regressor",
    "remove_gradient_artifact",
    "remove_gradient_lines",
    "remove_pulse_artifact",
    "weighted_minimum_norm",
]
