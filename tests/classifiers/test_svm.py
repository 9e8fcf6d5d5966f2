import pytest
import torch
from sklearn.svm import SVC

from eegtorch.classifiers import SVM
from tests.classifiers.test_linear import uneven_classes
from tests.compare import assert_near, noise


@pytest.mark.parametrize("n_classes", [2, 3, 4])
@pytest.mark.parametrize(
    "options",
    [{"kernel": "linear"}, {"C": 10.0}, {"gamma": 0.5, "class_weight": "balanced"}],
    ids=str,
)
def test_it_equals_scikit_learn(n_classes, options):
    x, y, new = uneven_classes(n_classes, 6)
    logits, peer = (
        SVM(**options).fit(x, y)(new),
        SVC(break_ties=True, tol=1e-6, **options).fit(x, y),
    )
    assert_near(
        logits.diff()[:, 0] if n_classes == 2 else logits, peer.decision_function(new), 1e-3
    )
    assert logits.argmax(-1).tolist() == peer.predict(new).tolist()


def test_calibration_gives_the_log_odds_of_two_gaussians():
    y = torch.arange(600) % 2
    x = noise(600, 1) + 3 * y.unsqueeze(1) - 1.5
    logits = SVM(kernel="linear", calibrated=True).fit(x, y)(torch.tensor([[-1.0], [1.0]]))
    assert_near(logits.diff()[:, 0], [-3, 3], 0.2)
