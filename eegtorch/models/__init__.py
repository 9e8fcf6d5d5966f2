"""Pipelines of stages, the stages that join them, and saved models."""

from eegtorch.models._containers import Branches, Pipeline
from eegtorch.models._layout import BandsFirst
from eegtorch.models._model import Model, Windowing
from eegtorch.models._power import Log, TimeAverage
from eegtorch.models._scaling import BlockScale, Standardize
from eegtorch.models._storage import load, save

__all__ = [
    "BandsFirst",
    "BlockScale",
    "Branches",
    "Log",
    "Model",
    "Pipeline",
    "Standardize",
    "TimeAverage",
    "Windowing",
    "load",
    "save",
]
