"""A pipeline in a training loop of the user's own."""

import contextlib

import pytest
import torch
from torch import nn

from eegtorch import classifiers, filters, models, spatial
from eegtorch.errors import InputError
from eegtorch.training import compose_config
from tests.compare import assert_near, noise

X, Y = 1e-5 * noise(20, 4, 128).float(), torch.arange(20) % 2


def stages():
    band = filters.Butterworth(8, 30, 128, learnable=True)
    return [band, spatial.CSP(2, learnable=True), spatial.LogVariance(), classifiers.LDA()]


def moved(model, optimiser):
    before = [parameter.detach().clone() for parameter in model.parameters()]
    nn.functional.cross_entropy(model(X), 1 - Y).backward()
    optimiser.step()
    return [not now.equal(then) for now, then in zip(model.parameters(), before, strict=True)]


@pytest.mark.parametrize("by", ["fit", "load_state_dict"])
def test_an_optimiser_that_was_made_first_moves_every_parameter(by):
    model = models.Pipeline(stages())
    optimiser = torch.optim.Adam(model.parameters())
    if by == "fit":
        model.fit(X, Y)
    else:
        model.load_state_dict(models.Pipeline(stages()).fit(X, Y).state_dict())
    assert moved(model, optimiser) == [True] * 4


def test_stages_that_a_second_fit_builds_anew_keep_their_parameters():
    names = ["eegtorch.spatial.CSP", "eegtorch.spatial.LogVariance", "torch.nn.Linear"]
    recipes = [{"_target_": name} for name in names]
    model = models.Pipeline([recipes[0] | {"learnable": True}, *recipes[1:]]).fit(X, Y)
    optimiser = torch.optim.Adam(model.parameters())
    assert moved(model.fit(X.flip(1), Y), optimiser) == [True] * 3


def test_stages_within_a_sequential_are_fitted():
    band, *middle, last = stages()
    nested = models.Pipeline([band, nn.Sequential(nn.Sequential(*middle), last)]).fit(X, Y)
    assert_near(nested(X), models.Pipeline(stages()).fit(X, Y)(X), 1e-4)


def test_a_checkpoint_loads_into_a_pipeline_whose_stages_wait_for_data(tmp_path):
    def unfitted():
        recipe = compose_config(["model=filter_bank"]).model.stages
        recipe = {**recipe, "head": {"_target_": "torch.nn.Linear"}}
        return models.Pipeline(recipe, sfreq=128, channels=["C3", "Cz", "C4", "Pz"])

    fitted, fresh = nn.Sequential(unfitted().fit(X, Y)), nn.Sequential(unfitted())
    torch.save(fitted.state_dict(), tmp_path / "state.pt")
    fresh.load_state_dict(torch.load(tmp_path / "state.pt", weights_only=True))
    assert fresh(X).equal(fitted(X))
    with pytest.raises(InputError, match=r"stage bank: .*call fit on a few trials"):
        unfitted().load_state_dict(dict(fitted[0].state_dict()))


@pytest.mark.parametrize("chosen", [None, "train", "eval"])
def test_training_in_the_eval_mode_that_fit_leaves_draws_a_warning(chosen):
    model = models.Pipeline([*stages(), nn.Dropout()]).fit(X, Y)
    loss = (getattr(model, chosen)() if chosen else model)(X).sum()
    with contextlib.nullcontext() if chosen else pytest.warns(UserWarning, match=r"call train\(\)"):
        loss.backward()
    assert model[0].bands.offset.grad is not None
