"""Quantitative EEG of whole recordings: a table of features, and a page to look at."""

from eegtorch.analysis._files import analyze

__all__ = ["analyze"]
