"""The task that goes with a kind of trials."""

from eegtorch.data import Trials
from eegtorch.training.tasks._classification import Classification
from eegtorch.training.tasks._dense import DenseClassification, DenseRegression
from eegtorch.training.tasks._detection import DenseDetection, Detection
from eegtorch.training.tasks._regression import Regression
from eegtorch.training.tasks._task import Task


def usual_task(trials: Trials) -> type[Task]:
    """Return the class of task that the trials' flags stand for."""
    if trials.windowing.frame is not None:
        if trials.timelines:
            return DenseDetection
        return DenseRegression if trials.regression else DenseClassification
    return Regression if trials.regression else Detection if trials.timelines else Classification
