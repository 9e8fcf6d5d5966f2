"""Classifiers as stages: fitted in closed form, they map ``(..., feature)`` to class logits."""

from eegtorch.classifiers._lda import LDA
from eegtorch.classifiers._logistic import LogisticRegression
from eegtorch.classifiers._svm import SVM

__all__ = ["LDA", "SVM", "LogisticRegression"]
