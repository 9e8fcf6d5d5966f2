"""Internal: what eegtorch's other packages use of this one. None of it is public."""

from eegtorch.models._amplitude import amplitude_of, check_amplitude
from eegtorch.models._building import Context, parameters_of, resolve
from eegtorch.models._containers import Container
from eegtorch.models._description import describe
from eegtorch.models._evaluation import logits_of
from eegtorch.models._export import input_dtype, trace
from eegtorch.models._storage import stored_weights

__all__ = [
    "Container",
    "Context",
    "amplitude_of",
    "check_amplitude",
    "describe",
    "input_dtype",
    "logits_of",
    "parameters_of",
    "resolve",
    "stored_weights",
    "trace",
]
