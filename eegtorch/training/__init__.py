"""Cross-validated training under Lightning and Hydra."""

from eegtorch.training._augmentation import Augment
from eegtorch.training._lightning import Tuner
from eegtorch.training._run import compose_config, train

__all__ = ["Augment", "Tuner", "compose_config", "train"]
