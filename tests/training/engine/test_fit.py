"""The engine on its own: no Hydra, no report."""

import dataclasses

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from omegaconf import OmegaConf
from torch import nn

from eegtorch import core, data, models, training
from eegtorch._runtime.config import shipped_configs
from eegtorch.training.engine._fit import Fitter, fit
from eegtorch.training.engine._options import Options, PersonalOptions, TrainerOptions
from eegtorch.training.engine._parameters import is_untrained
from eegtorch.training.engine._workspace import Workspace, temporary_workspace
from tests.compare import assert_near
from tests.default_models import SIZES, default_model

TRIALS = data.load_simulated(n_subjects=2, n_runs=2, n_trials=12, tmax=2, effect=0.7)
TASK = training.Classification()
BAND = {"_target_": "eegtorch.filters.Butterworth", "low": 8, "high": 30}
POWER = [{"_target_": "eegtorch.spatial.LogVariance"}, {"_target_": "eegtorch.models.Standardize"}]
NETWORK = [BAND, *POWER, {"_target_": "torch.nn.Dropout"}, {"_target_": "torch.nn.Linear"}]
LEARNABLE = [
    BAND | {"learnable": True},
    *POWER,
    {"_target_": "eegtorch.classifiers.LogisticRegression"},
]


def trainer(**given):
    return TrainerOptions(**{"accelerator": "cpu", "batch_size": 8, "lr": 0.02} | given)


def weights(model):
    return torch.cat([tensor.flatten().double() for tensor in model.state_dict().values()])


def test_the_dataclasses_have_the_defaults_of_the_config():
    shipped = OmegaConf.to_container(OmegaConf.load(shipped_configs() / "trainer/default.yaml"))
    assert not any(shipped.pop("augment").values())
    assert dataclasses.asdict(TrainerOptions()) == shipped | {"augment": {}, "others": {}}


def test_a_model_without_a_closed_form_is_trained_and_no_other():
    options = Options(trainer(max_epochs=None, validation_fraction=0))
    assert fit(LEARNABLE, TRIALS, TASK, options).epochs == 0
    assert fit(NETWORK, TRIALS, TASK, options).epochs == 8


@pytest.mark.parametrize("experiment", SIZES)
def test_of_the_default_models_only_the_networks_count_as_untrained(experiment):
    assert is_untrained(default_model(experiment)[0]) == (
        experiment in ("hospitals", "hospitals_v2", "spindles")
    )


@pytest.mark.parametrize("refit", [True, False])
def test_random_weights_never_win_but_a_closed_form_does(refit):
    harmful = Options(trainer(max_epochs=4, patience=2, lr=5, refit=refit))
    assert fit(LEARNABLE, TRIALS, TASK, harmful).epochs == 0
    found = fit(NETWORK, TRIALS, TASK, harmful)
    assert found.epochs == min(found.curve, key=lambda row: row["val_loss"])["epoch"] > 0
    assert not weights(found.tuned).equal(weights(found.untuned))


def test_an_estimator_trains_a_users_own_network():
    class Network(nn.Module):
        def __init__(self):
            super().__init__()
            self.norm, self.linear = nn.BatchNorm1d(19), nn.Linear(19, 2)

        def forward(self, x):
            return self.linear(self.norm((1e5 * x.diff()).var(-1).log()))

    own = data.load_simulated(n_subjects=1, n_runs=4, n_trials=40, effect=0.9)
    estimator = training.EEGClassifier(Network(), sfreq=own.sfreq).fit(own.x[:120], own.y[:120])
    assert estimator.score(own.x[120:], own.y[120:]) > 0.85


def test_the_callers_generators_are_left_as_they_were():
    states = torch.get_rng_state(), np.random.get_state()[1].copy()
    options = Options(trainer(max_epochs=2, augment={"noise": 0.1}))
    model = fit(NETWORK, TRIALS, TASK, options).tuned
    training.fine_tune(model, TRIALS[:12], epochs=1)
    training.EEGClassifier("csp_lda", sfreq=TRIALS.sfreq).fit(TRIALS.x, TRIALS.y)
    assert torch.get_rng_state().equal(states[0])
    assert (np.random.get_state()[1] == states[1]).all()


@settings(max_examples=10)
@given(st.integers(0, 1), st.sampled_from([None, 0, 2]), st.booleans(), st.booleans())
def test_sharing_never_changes_a_result(epochs, personal, augments, aligns):
    tuning = trainer(max_epochs=epochs, validation_fraction=0, augment={"noise": 0.5 * augments})
    options = Options(tuning, PersonalOptions(epochs=personal), pretrain=True)
    options.alignment = models.Alignment("euclidean", 8, 30) if aligns else None
    found = []
    for share in (True, False):
        fitter = Fitter(LEARNABLE, TRIALS, TASK, dataclasses.replace(options, share=share))
        with temporary_workspace() as workspace:
            found.append(fitter.for_raw_trials(fitter.fit(np.arange(12), workspace).tuned))
    assert_near(*map(weights, found), 1e-4)
    assert (found[0].pipeline[0].cutoffs.tolist() != pytest.approx([8, 30])) == bool(
        epochs or personal
    )


class BySubject(core.Stage):
    """Learns a sign for each person whom it was fitted on."""

    batch_keys = ("subject",)

    def __init__(self):
        super().__init__()
        self.signs = nn.Parameter(torch.full((2,), 0.1))

    def fit(self, x, y=None, subject=None):
        self.known = subject.unique()
        return self

    def forward(self, x, subject=None):
        return x * self.signs[torch.searchsorted(self.known, subject), None]


def test_a_stage_learns_from_the_subject_that_its_batches_carry():
    flipped = torch.from_numpy(TRIALS.subject == "simulated-2")
    trials = dataclasses.replace(TRIALS, y=TRIALS.y ^ flipped)  # no model of x alone fits both
    options = Options(trainer(max_epochs=25, validation_fraction=0, lr=0.05))
    stages = [BAND, *POWER, {"_target_": "torch.nn.Linear"}, BySubject()]
    model = fit(stages, trials, TASK, options).tuned
    assert model.pipeline[-1].signs.prod() < 0
    assert (model(trials.x, **trials.keyed(["subject"])).argmax(1) == trials.y).float().mean() > 0.9


def test_workers_change_no_weight():
    options = [trainer(max_epochs=2, num_workers=n, augment={"time_shift": 0.1}) for n in (0, 2)]
    alone, helped = (fit(NETWORK, TRIALS, TASK, Options(one)).tuned for one in options)
    assert weights(alone).equal(weights(helped))


@pytest.mark.parametrize("num_workers", [0, 1])
@pytest.mark.parametrize("cut", ["fit, epoch 2", "fit, epoch 3", "search, epoch 2"])
def test_a_tuning_with_crops_and_augmentation_goes_on_to_the_same_weights(
    cut, num_workers, corpus, tmp_path
):
    trials = data.load_seizures(corpus, pattern="*run-1*", sfreq=100, random_crops=True)
    tuning = trainer(max_epochs=4, num_workers=num_workers, augment={"noise": 0.3, "gain": 3})
    tuning.validation_fraction = 0.5 * cut.startswith("search")

    def tuned(name, stop=None):
        def status(text):
            if text == stop:
                raise OSError("cut off")

        fitter = Fitter(NETWORK, trials, TASK, Options(tuning))
        return fitter.fit(
            np.arange(len(trials)), Workspace(tmp_path / name, tmp_path / name, status)
        )

    with pytest.raises(OSError, match="cut off"):
        tuned("cut", cut)
    resumed, whole = tuned("cut"), tuned("whole")
    assert resumed.curve == whole.curve
    assert weights(resumed.tuned).equal(weights(whole.tuned))
