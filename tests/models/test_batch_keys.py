"""A stage that asks for its trials' subject, session, onset, channels or positions."""

import dataclasses

import pytest
import torch

from eegtorch import classifiers, core, data, inference, models, spatial
from eegtorch.errors import InputError
from eegtorch.models.internal import computed_later, holding_at_most, logits_of
from tests.compare import assert_near

TRIALS = data.load_simulated(n_subjects=2, n_runs=2, n_trials=70, tmax=1.0)
CPU = torch.device("cpu")


class Tagged(core.Stage):
    """Its output is what it was told."""

    batch_keys = ("onset", "subject")

    def fit(self, x, y=None, onset=None, subject=None):
        self.seen = x[:, 0, 0], onset
        return self

    def forward(self, x, onset=None, subject=None):
        return torch.stack([x[:, 0, 0].double(), onset.double(), subject.double()], 1)


def expected(trials):
    keyed = trials.keyed(["subject"])
    return torch.stack(
        [trials.x[:, 0, 0].double(), torch.tensor(trials.onset), keyed["subject"].double()], 1
    )


@pytest.mark.parametrize("budget", [float("inf"), 1e5])
@pytest.mark.parametrize("container", [models.Pipeline, models.Branches, models.Ensemble])
def test_each_trial_keeps_its_own_keys_through_any_container_and_batching(container, budget):
    more = {"share": 0.5} if container is models.Ensemble else {}
    inner = container([{"_target_": f"{__name__}.Tagged"}], **more)
    pipeline = models.Pipeline([torch.nn.Identity(), inner])
    keyed = TRIALS.keyed(pipeline.batch_keys)
    with holding_at_most(budget):
        x = TRIALS.x if budget > 1e9 else computed_later(TRIALS.read, len(TRIALS))
        output = pipeline._fit_after(None, x, TRIALS.y, **keyed)
    assert_near(output[:, 1], TRIALS.onset, 1e-6)
    onset_of = dict(zip(TRIALS.x[:, 0, 0].tolist(), TRIALS.onset, strict=True))
    values, onsets = inner[0].seen
    assert_near(onsets, [onset_of[value] for value in values.tolist()], 1e-6)
    assert_near(logits_of(pipeline, TRIALS.x, CPU, 33, **keyed), expected(TRIALS), 1e-12)


def test_names_become_the_same_numbers_in_any_subset():
    keys = ["subject", "session", "channels", "positions"]
    whole, part = TRIALS.keyed(keys), TRIALS[200:].keyed(keys)
    assert [len(whole[key].unique()) for key in keys[:2]] == [2, 4]
    assert whole["session"][200:].equal(part["session"])
    days = dataclasses.replace(
        TRIALS, session=["monday"] * len(TRIALS), positions={"Cz": [0, 0, 1]}
    )
    found = days.keyed(keys)
    assert len(found["session"].unique()) == 2
    assert found["positions"][5, found["channels"].index("Cz")].tolist() == [0, 0, 1]
    assert_near(found["positions"][0, 0], spatial.electrode_positions(TRIALS.channels)[0], 1e-6)


def test_predict_tells_a_stage_of_the_trials_origin():
    class Offset(core.Stage):
        batch_keys = ("subject",)

        def forward(self, x, subject=None):
            return x + (subject % 7)[:, None]

    pipeline = models.Pipeline([spatial.LogVariance(), Offset(), classifiers.LDA()])
    keyed = TRIALS.keyed(pipeline.batch_keys)
    about = {k: getattr(TRIALS, k) for k in ("channels", "sfreq", "classes", "windowing")}
    model = models.Model(pipeline.fit(TRIALS.x, TRIALS.y, **keyed), **about)
    found = inference.predict(model, TRIALS).probabilities
    assert_near(found, model(TRIALS.x, **keyed).softmax(-1), 1e-3)


def test_an_unknown_key_is_refused():
    class Typo(core.Stage):
        batch_keys = ("subjct",)

    with pytest.raises(InputError, match="did you mean subject"):
        models.Pipeline([Typo()]).batch_keys  # noqa: B018


@pytest.mark.parametrize(
    "adapting",
    [
        {"alignment": models.Alignment("euclidean")},
        {"adaptation": models.Adaptation(centre=[0, 0])},
    ],
)
def test_a_plain_call_of_a_model_that_adapts_names_the_call_that_does(adapting):
    pipeline = models.Pipeline([spatial.LogVariance(), classifiers.LDA()]).fit(TRIALS.x, TRIALS.y)
    about = {k: getattr(TRIALS, k) for k in ("channels", "sfreq", "classes", "windowing")}
    model = models.Model(pipeline, **about, **adapting)
    with pytest.warns(UserWarning, match=r"inference\.predict") as caught:
        plain = model(TRIALS.x)
    assert caught[0].filename == __file__
    assert model(TRIALS.x, adapted=True).equal(plain)
