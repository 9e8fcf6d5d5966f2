"""Internal: what eegtorch's other packages use of this one. None of it is public."""

from eegtorch.classifiers._linear import LinearClassifier
from eegtorch.classifiers._many_fits import (
    MOST_UNKNOWNS,
    held_out_logits,
    in_span,
    n_unknowns,
    reduced_logits,
)

__all__ = [
    "MOST_UNKNOWNS",
    "LinearClassifier",
    "held_out_logits",
    "in_span",
    "n_unknowns",
    "reduced_logits",
]
