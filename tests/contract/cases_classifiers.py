from functools import partial

import numpy as np
from pyriemann.classification import MDM
from scipy import stats
from scipy.spatial.distance import cdist
from scipy.special import softmax
from sklearn.cluster import KMeans
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression, Ridge, RidgeCV
from sklearn.neural_network import MLPClassifier
from sklearn.svm import SVC
from torch import nn

from eegtorch import classifiers, models
from tests.contract.case import Case, Input

FEATURES = Input((5,))


def probabilities(estimator):
    return lambda x, train, y: estimator.fit(train, y).predict_proba(x[np.newaxis])[0]


def with_softmax(classifier):
    return lambda: models.Pipeline([classifier(), nn.Softmax(-1)])


def fisher(x, training, y):
    direction = LinearDiscriminantAnalysis(solver="eigen").fit(training, y).scalings_[:, 0]
    return (
        np.sign(direction[np.abs(direction).argmax()]) * (x - training.mean(0)) @ direction[:, None]
    )


def kernel_fisher(x, training, y):
    def kernel(rows):
        return np.exp(-cdist(rows, training, "sqeuclidean") / training.var(0).sum())

    return (
        LinearDiscriminantAnalysis(solver="lsqr", shrinkage=0.1)
        .fit(kernel(training), y)
        .predict_log_proba(kernel(x[None]))[0]
    )


def perceptron(x, training, y):
    peer = MLPClassifier([3], "tanh", solver="lbfgs", alpha=1.0, random_state=0).fit(
        stats.zscore(training), y
    )
    return np.array([-0.5, 0.5]) * np.diff(
        peer.predict_log_proba((x - training.mean(0))[None] / training.std(0))[0]
    )


def clusters(x, training, y, fuzzy):
    peer = KMeans(2, n_init=10, tol=0, random_state=0).fit(training)
    centres = peer.cluster_centers_

    def memberships(rows):
        squares = cdist(rows, centres, "sqeuclidean")
        return softmax(
            -np.log(squares) if fuzzy else -squares * training.size / (2 * peer.inertia_), 1
        )

    for _ in range(500 * fuzzy):
        centres = np.array(
            [np.average(training, 0, weights**2) for weights in memberships(training).T]
        )
    counts = memberships(training).T @ np.eye(2)[y] + 0.5
    return np.log(memberships(x[None]) @ (counts / counts.sum(1, keepdims=True)))[0]


def most_informative(x, training, y):
    def doubt(values):
        joint = np.array(
            [
                stats.gaussian_kde(own, (4 / 3 / len(own)) ** 0.2 * own.std() / own.std(ddof=1))(
                    values
                )
                for own in (values[y == 0], values[y == 1])
            ]
        )
        return stats.entropy(joint).mean()

    return x[np.argsort([doubt(values) for values in training.T])[:3]]


def ridge_by_leaving_out(x, training, y):
    alphas = len(training) * training.var(0).sum() * np.logspace(-6, 2, 49)
    return RidgeCV(alphas).fit(training, y).predict([x])


class LogProbabilities(classifiers.KernelFisher):
    def forward(self, x):
        return super().forward(x).log_softmax(-1)


fitted = partial(Case, input=Input((3,)), degree=0, fitted=True)

CASES = [
    Case(
        "classifiers.MDM",
        partial(classifiers.MDM, learnable=True),
        lambda x, train, y: -(MDM().fit(train, y).transform(x[None])[0] ** 2),
        Input(matrices=True),
        degree=0,
        fitted=True,
        tolerance=1e-7,
    ),
    fitted(
        "classifiers.SelectFeatures",
        partial(classifiers.SelectFeatures, 3),
        most_informative,
        input=Input((9,)),
        degree=1,
    ),
    fitted("classifiers.Ridge", classifiers.Ridge, ridge_by_leaving_out),
    fitted(
        "classifiers.Ridge",
        partial(classifiers.Ridge, alpha=50),
        lambda x, train, y: Ridge(50).fit(train, y).predict([x]),
        degree=None,
        variant="given",
    ),
    fitted(
        "classifiers.TargetScale", classifiers.TargetScale, lambda x, *_: x / 2 + 0.5, degree=None
    ),
    Case(
        "classifiers.Calibration",
        partial(classifiers.Calibration, 0.5, -2.0),
        lambda x: x / 2 - [0, 0, 0, 0, 2],
        FEATURES,
        None,
    ),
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
    fitted(
        "classifiers.FisherProjection",
        partial(classifiers.FisherProjection, learnable=True),
        fisher,
    ),
    fitted("classifiers.KernelFisher", partial(LogProbabilities, learnable=True), kernel_fisher),
    fitted(
        "classifiers.MLP", partial(classifiers.MLP, [3]), perceptron, degree=None, tolerance=1e-7
    ),
    fitted(
        "classifiers.KMeans",
        partial(classifiers.KMeans, learnable=True),
        partial(clusters, fuzzy=False),
    ),
    fitted(
        "classifiers.FuzzyCMeans",
        classifiers.FuzzyCMeans,
        partial(clusters, fuzzy=True),
        tolerance=1e-7,
    ),
]

EXCEPTIONS = {}
