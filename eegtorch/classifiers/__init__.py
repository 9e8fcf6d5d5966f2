"""Classifiers as stages: fitted in closed form, they map ``(..., feature)`` to class logits."""

from eegtorch.classifiers._calibration import Calibration
from eegtorch.classifiers._clusters import FuzzyCMeans, KMeans
from eegtorch.classifiers._fisher import FisherProjection, KernelFisher
from eegtorch.classifiers._lda import LDA
from eegtorch.classifiers._logistic import LogisticRegression
from eegtorch.classifiers._mlp import MLP
from eegtorch.classifiers._svm import SVM

__all__ = [
    "LDA",
    "MLP",
    "SVM",
    "Calibration",
    "FisherProjection",
    "FuzzyCMeans",
    "KMeans",
    "KernelFisher",
    "LogisticRegression",
]
