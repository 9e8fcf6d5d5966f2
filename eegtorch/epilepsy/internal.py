"""Internal: what eegtorch's other packages use of this one. None of it is public."""

from eegtorch.epilepsy._scoring import summarize_patients

__all__ = ["summarize_patients"]
