import pytest
import torch
from torch import nn

from eegtorch import classifiers, models, spatial, training
from eegtorch.errors import InputError
from eegtorch.models.internal import computed_later, holding_at_most
from tests.compare import assert_near, noise

Y = torch.arange(60) % 2
X = noise(60, 3, 50).float() * (1 + Y[:, None, None] * torch.tensor([0.3, 0, 0])[:, None])
POWER = [{"_target_": "eegtorch.spatial.LogVariance"}, {"_target_": "eegtorch.classifiers.LDA"}]


def test_it_averages_its_members_and_is_saved(tmp_path):
    nearest = [spatial.Covariance(), classifiers.MDM()]
    both = {"_target_": "eegtorch.models.Ensemble", "members": {"a": POWER, "b": nearest}}
    pipeline = models.Pipeline([both]).fit(X, Y)
    alone = [models.Pipeline(stages).fit(X, Y)(X) for stages in (POWER, nearest)]
    assert_near(pipeline(X), sum(alone) / 2, 1e-5)
    about = {"channels": list("abc"), "sfreq": 50, "classes": ["x", "y"]}
    models.save(model := models.Model(pipeline, windowing=models.Windowing(1), **about), tmp_path)
    assert models.load(tmp_path)(X).equal(model(X))


def test_copies_differ_only_if_they_see_other_trials():
    for share, differ in ((1.0, False), (0.5, True)):
        ensemble = models.Ensemble([POWER], copies=3, share=share).fit(X, Y)
        assert (len(ensemble), not ensemble[0](X).equal(ensemble[2](X))) == (3, differ)
        assert (ensemble(X).argmax(-1) == Y).float().mean() > 0.75
    with pytest.raises(InputError, match="end each with a classifier"):
        models.Ensemble([POWER, POWER[:1]]).fit(X, Y)


def test_each_member_is_tuned_on_its_own_loss():
    ensemble = models.Ensemble([nn.Linear(4, 2), nn.Linear(4, 2)])
    x, first = noise(60, 4).float(), ensemble[0]
    (together,) = torch.autograd.grad(
        training.Tuner(ensemble)._training_loss(x, Y, {}), first.weight
    )
    (alone,) = torch.autograd.grad(nn.functional.cross_entropy(first(x), Y), first.weight)
    assert_near(2 * together, alone, 1e-5)
    assert ensemble(x).shape == (60, 2)


class Noting(nn.Identity):
    def fit(self, x, y):
        self.seen = y.bincount().tolist()


@pytest.mark.parametrize(("budget", "seen"), [(1e9, [30, 30]), (X.nbytes / 2, [15, 15])])
def test_a_stage_sees_what_the_budget_allows_and_the_classifier_sees_all(budget, seen):
    early, late = Noting(), Noting()
    branches = models.Branches([[early, spatial.LogVariance()], [spatial.Covariance()]])
    pipeline = models.Pipeline([nn.Identity(), branches, late, classifiers.LDA()])
    whole = pipeline.fit(X, Y)(X)
    with holding_at_most(budget):
        pieces = pipeline._fit_after(None, computed_later(X.__getitem__, len(X)), Y)
    assert (early.seen, late.seen) == (seen, [30, 30])
    assert_near(pieces, whole, 1e-4)
