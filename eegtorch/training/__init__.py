"""Cross-validated training under Lightning and Hydra.

Training has two steps: a closed-form fit, which sets each stage directly from the training set, and
then optional tuning by gradient. To do what ``eegtorch train`` does, pass its options to
:func:`compose_config` and the result to :func:`train`; :func:`train_grid` compares several
settings. :class:`EEGClassifier` and :class:`EEGRegressor` offer the same fitting as scikit-learn
estimators. For a ``lightning.Trainer`` of your own there are :class:`Tuner`, :class:`EEGDataModule`
and :class:`Augment`. :func:`pretrain` trains an encoder without labels, :func:`fine_tune` adapts it
or any saved model to new trials, and :func:`relevance` shows what a model uses.
:func:`learn_settings` chooses a model's settings by gradient. Extend training with a
:class:`Task` or a :class:`Transform` of your own.
"""

from typing import TYPE_CHECKING, Any

from eegtorch.training._estimator import EEGClassifier, EEGRegressor
from eegtorch.training._fine_tuning import fine_tune
from eegtorch.training.augment._augment import Augment
from eegtorch.training.augment._transforms import Transform
from eegtorch.training.engine._prior import LearntSettings, learn_settings
from eegtorch.training.report._relevance import Relevance, relevance
from eegtorch.training.run._grids import train_grid
from eegtorch.training.run._pretraining import pretrain, pretraining_config
from eegtorch.training.run._train import compose_config, train
from eegtorch.training.tasks._classification import Classification
from eegtorch.training.tasks._dense import DenseClassification, DenseRegression
from eegtorch.training.tasks._detection import DenseDetection, Detection
from eegtorch.training.tasks._regression import Regression
from eegtorch.training.tasks._task import Score, Section, Task

if TYPE_CHECKING:
    from eegtorch.training.engine._data_module import EEGDataModule
    from eegtorch.training.engine._tuner import Tuner

__all__ = [
    "Augment",
    "Classification",
    "DenseClassification",
    "DenseDetection",
    "DenseRegression",
    "Detection",
    "EEGClassifier",
    "EEGDataModule",
    "EEGRegressor",
    "LearntSettings",
    "Regression",
    "Relevance",
    "Score",
    "Section",
    "Task",
    "Transform",
    "Tuner",
    "compose_config",
    "fine_tune",
    "learn_settings",
    "pretrain",
    "pretraining_config",
    "relevance",
    "train",
    "train_grid",
]


def __getattr__(name: str) -> Any:
    # Lightning takes seconds to import, and a run that tunes nothing has no use for it.
    if name == "Tuner":
        from eegtorch.training.engine._tuner import Tuner

        return Tuner
    if name == "EEGDataModule":
        from eegtorch.training.engine._data_module import EEGDataModule

        return EEGDataModule
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
