import pytest
import torch
from torch import nn

from eegtorch import classifiers, filters, spatial
from eegtorch.errors import InputError
from eegtorch.models import Branches, Pipeline, Standardize
from tests.compare import assert_near, noise

X, Y = noise(20, 4, 200).float(), torch.arange(20) % 2
CHANNELS = ["C3", "Cz", "C4", "Pz"]


def stage(name, **arguments):
    return {"_target_": name, **arguments}


def test_fitting_equals_fitting_each_stage_in_turn():
    power = spatial.log_variance(spatial.CSP(2).fit(X, Y)(X))
    pipeline = Pipeline([spatial.CSP(2), spatial.LogVariance(), classifiers.LDA()]).fit(X, Y)
    assert_near(pipeline(X), classifiers.LDA().fit(power, Y)(power), 1e-6)


def test_sizes_rates_and_names_are_inferred_from_stage_to_stage():
    stages = {
        "resample": stage("eegtorch.filters.Resample", new_sfreq=50),
        "montage": stage("eegtorch.spatial.Bipolar", pairs=["C3-Cz", "C4-Cz", "Pz-Cz"]),
        "skipped": None,
        "pick": stage("eegtorch.spatial.PickChannels", picks=["C4-Cz", "C3-Cz"]),
        "both": stage(
            "eegtorch.models.Branches",
            branches={
                "own": [stage("tests.models.custom.Power")],
                "conv": [stage("torch.nn.Conv1d", out_channels=3, kernel_size=91), nn.ELU()],
            },
        ),
        "head": stage("torch.nn.Linear"),
    }
    pipeline = Pipeline(stages, sfreq=100, channels=CHANNELS)
    with pytest.raises(InputError, match="not built yet"):
        pipeline(X)
    pipeline.fit(X, torch.arange(20) % 3)
    assert pipeline["both"]["own"][0].seen == (2, 50)
    assert pipeline["head"].weight.shape == (3, 2 + 3 * 10)
    assert pipeline(X).shape == (20, 3)


def test_branches_concatenate_or_sum():
    branches = [nn.Identity(), filters.Gaussian(10, 100)]
    smooth = filters.gaussian(X, 10, 100)
    assert Branches(branches)(X).equal(torch.cat([X.flatten(1), smooth.flatten(1)], 1))
    assert_near(Branches(branches, combine="sum")(X), X + smooth, 1e-6)
    with pytest.raises(InputError, match="outputs of one shape"):
        Branches([nn.Identity(), spatial.LogVariance()], combine="sum")(X)


def test_a_gradient_crosses_from_the_loss_to_the_cutoffs():
    stages = [
        filters.Butterworth(8, 30, 100, learnable=True),
        spatial.Covariance(),
        spatial.TangentSpace(),
        classifiers.LogisticRegression(),
    ]
    pipeline = Pipeline(stages).fit(X, Y)
    (nn.functional.cross_entropy(pipeline(X), Y) + pipeline.penalty()).backward()
    assert (pipeline[0].bands.offset.grad != 0).all()
    assert pipeline.penalty() == pipeline[-1].penalty() > 0


def test_a_second_fit_forgets_the_first():
    def build():
        return Pipeline(
            [stage("eegtorch.spatial.CSP", learnable=True), spatial.LogVariance(), Standardize()]
        )

    used = build().fit(X, Y)
    used[0].filters.offset.data += 1
    other = noise(20, 3, 100, seed=1).float()
    assert used.fit(other, Y)(other).equal(build().fit(other, Y)(other))


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        (stage("eegtorch.filters.Buterworth"), "stage a.b: .*did you mean Butterworth"),
        (stage("eegtorch.filters.Butterworth", lo=8, high=30), "no argument lo; did you mean low"),
        (stage("eegtorch.filters.Butterworth", high=30), "needs the argument low"),
        (
            stage("eegtorch.filters.Butterworth", low=8, high=60),
            "stage a.b: high=60 Hz is not below",
        ),
        (stage("eegtorch.spatial.Locality"), "needs the argument channels"),
        (stage("eegtorch.filters.butterworth"), "not an nn.Module class"),
        (stage("nowhere.Net"), "cannot import nowhere.Net"),
        (stage("eegtorch.classifiers.LDA"), "put torch.nn.Flatten before it"),
        (nn.Linear(3, 2), r"stage a.b: on input of shape \(20, 4, 200\)"),
        ("Butterworth", "is not a stage"),
    ],
)
def test_errors_name_the_stage_and_the_cause(entry, message):
    with pytest.raises(InputError, match=message):
        Pipeline({"a": {"b": entry}}, sfreq=100).fit(X, Y)
