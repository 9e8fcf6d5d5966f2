"""Classifiers as stages: fitted in closed form, they map ``(..., feature)`` to class logits."""

from eegtorch.classifiers._calibration import Calibration
from eegtorch.classifiers._clusters import FuzzyCMeans, KMeans
from eegtorch.classifiers._fisher import FisherProjection, KernelFisher
from eegtorch.classifiers._lda import LDA
from eegtorch.classifiers._logistic import LogisticRegression
from eegtorch.classifiers._mdm import MDM
from eegtorch.classifiers._mlp import MLP
from eegtorch.classifiers._ridge import Ridge, TargetScale
from eegtorch.classifiers._selection import SelectFeatures
from eegtorch.classifiers._svm import SVM

__all__ = [
    "LDA",
    "MDM",
    "MLP",
    "SVM",
    "Calibration",
    "FisherProjection",
    "FuzzyCMeans",
    "KMeans",
    "KernelFisher",
    "LogisticRegression",
    "Ridge",
    "SelectFeatures",
    "TargetScale",
]
