"""Cross-validated training under Lightning and Hydra."""

from eegtorch.training._augmentation import Augment
from eegtorch.training._jobs import train, train_grid
from eegtorch.training._lightning import Tuner
from eegtorch.training._run import compose_config

__all__ = ["Augment", "Tuner", "compose_config", "train", "train_grid"]
