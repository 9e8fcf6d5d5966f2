import pytest
import torch

from eegtorch import inference, models, training
from eegtorch.errors import InputError
from tests.compare import assert_near
from tests.files import read_table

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


def test_compiled_training_and_prediction_give_the_same(own_folder, tmp_path, monkeypatch):
    graphs, compile = [], torch.compile

    def traced(graph, inputs):  # the default back end needs a C++ compiler and minutes
        graphs.append(graph)
        return graph.forward

    monkeypatch.setattr(torch, "compile", lambda function, **_: compile(function, backend=traced))
    options = [
        "model=tangent",
        "data.n_subjects=1",
        "data.n_runs=2",
        "trainer.max_epochs=1",
        "trainer.validation_fraction=0",
    ]
    found = []
    for flag in (False, True):
        output = tmp_path / str(flag)
        training.train(
            training.compose_config([*options, f"trainer.compile={flag}", f"output={output}"])
        )
        n_graphs, model = len(graphs), models.load(output / "models/simulated-1")
        (table,) = inference.predict_files(model, own_folder / "p0/day0.edf", output, compile=flag)
        assert (len(graphs) > n_graphs > 0) == flag
        found.append([float(row["left"]) for row in read_table(table)])
    assert_near(*found, 1e-3)
