import pytest
import torch

from eegtorch import models, training
from eegtorch.errors import InputError
from tests.compare import assert_near

CHANNELS = ["C3", "C4", "Cz", "Fz", "Pz", "F3", "F4", "Oz"]


def fitted(experiment, n_channels, sfreq, seconds, *options):
    stages = training.compose_config([f"experiment={experiment}", *options]).model.stages
    x, about = (
        1e-5 * torch.randn(20, n_channels, round(seconds * sfreq)),
        {"sfreq": sfreq, "channels": CHANNELS[:n_channels]},
    )
    pipeline = models.Pipeline(stages, **about).fit(x, torch.arange(20) % 2)
    return models.Model(
        pipeline, classes=["a", "b"], windowing=models.Windowing(seconds), **about
    ), x


@pytest.mark.parametrize(
    "problem",
    [("motor", 8, 160, 1), ("seizure", 4, 256, 4), ("bonn", 1, 173.61, 6)],
    ids=lambda p: p[0],
)
def test_the_default_models_export_with_any_batch_size_and_reload(problem, tmp_path):
    model, x = fitted(*problem)
    torch.export.save(models.export(model), tmp_path / "model.pt2")
    reloaded = torch.export.load(tmp_path / "model.pt2").module()
    for size in (1, 2, 17):
        assert_near(reloaded(x[:size]), model(x[:size]), 1e-3)


def test_a_discrete_stage_is_refused():
    with pytest.raises(InputError, match="cannot be exported"):
        models.export(fitted("seizure", 2, 256, 1, "model=template")[0])
