from functools import partial

import numpy as np
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.svm import SVC
from torch import nn

from eegtorch import classifiers, models
from tests.contract.case import Case, Input

FEATURES = Input((5,))


def probabilities(estimator):
    return lambda x, train, y: estimator.fit(train, y).predict_proba(x[np.newaxis])[0]


def with_softmax(classifier):
    return lambda: models.Pipeline([classifier(), nn.Softmax(-1)])


CASES = [
    Case(
        "classifiers.LDA",
        with_softmax(classifiers.LDA),
        probabilities(LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto")),
        FEATURES,
        degree=0,
        fitted=True,
    ),
    Case(
        "classifiers.LogisticRegression",
        with_softmax(classifiers.LogisticRegression),
        probabilities(LogisticRegression(solver="newton-cholesky", tol=1e-12)),
        FEATURES,
        degree=None,
        fitted=True,
        tolerance=1e-7,
    ),
    Case(
        "classifiers.SVM",
        partial(classifiers.SVM, learnable=True),
        lambda x, train, y: SVC(tol=1e-6).fit(train, y).decision_function([x]) * [-0.5, 0.5],
        FEATURES,
        degree=0,
        fitted=True,
        tolerance=1e-6,
    ),
]

EXCEPTIONS = {}
