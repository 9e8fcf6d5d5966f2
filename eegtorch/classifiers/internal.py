"""Internal: what eegtorch's other packages use of this one. None of it is public."""

from eegtorch.classifiers._linear import LinearClassifier

__all__ = ["LinearClassifier"]
