"""Cross-validated training under Lightning and Hydra."""

from eegtorch.training._augmentation import Augment
from eegtorch.training._estimator import EEGClassifier
from eegtorch.training._jobs import train, train_grid
from eegtorch.training._lightning import Tuner
from eegtorch.training._run import compose_config
from eegtorch.training._transfer import fine_tune

__all__ = [
    "Augment",
    "EEGClassifier",
    "Tuner",
    "compose_config",
    "fine_tune",
    "train",
    "train_grid",
]
