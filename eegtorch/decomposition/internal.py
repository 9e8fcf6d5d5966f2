"""Internal: what eegtorch's other packages use of this one. None of it is public."""

from eegtorch.decomposition._als import AlsOptions
from eegtorch.decomposition._parafac import decompose

__all__ = ["AlsOptions", "decompose"]
