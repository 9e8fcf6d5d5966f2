"""The report shows what the classical stages learnt, and leaves out what does not apply."""

import pytest
import torch

from eegtorch import data, models, plots, training
from eegtorch.training.report import _learnt

SMALL = ["data.n_subjects=1", "data.n_runs=2", "data.n_trials=12", "report.relevance=false"]
SMALL += ["trainer.progress=false", "trainer.validation_fraction=0"]


def page(output, *options):
    training.train(training.compose_config([*SMALL, *options, f"output={output}"]))
    return (output / "report.html").read_text().partition("Resolved config")[0]


@pytest.mark.parametrize(
    ("model", "shown"),
    [
        ("source_space", ["skull conductivity (S/m)", "after tuning</td>", "each region"]),
        ("wavelet_cp", ["PARAFAC signatures"]),
    ],
)
def test_a_tuned_models_own_stages_are_drawn(model, shown, tmp_path):
    text = page(tmp_path, f"model={model}", "trainer.max_epochs=1")
    assert [part for part in [*shown, "<th>before tuning"] if part not in text] == []
    assert "band before" not in text  # their Butterworth filters are fixed


def test_without_tuning_there_is_no_column_for_it_and_a_bit_rate_is_for_cues(tmp_path):
    text = page(tmp_path / "cued", "model=plv")
    assert "phase locking goes most" in text
    assert "before tuning" not in text
    assert "bits a minute" in text
    text = page(tmp_path / "not", "model=parafac_erd", "~model.stages.pick", "report.bci=false")
    assert "spatial signature" in text
    assert "bits a minute" not in text


def test_the_graphs_strongest_edge_is_the_planted_one(monkeypatch):
    trials = data.load_simulated(n_subjects=1, n_runs=2, effect=0.0)
    a, b = map(trials.channels.index, ("F7", "P4"))
    trials.x[trials.y == 1, a] = trials.x[trials.y == 1, b]
    stages = training.compose_config(["model=plv"]).model.stages
    about = {key: getattr(trials, key) for key in ("channels", "sfreq", "classes", "windowing")}
    pipeline = models.Pipeline(stages, sfreq=trials.sfreq).fit(trials.x, trials.y)
    monkeypatch.setattr(_learnt, "connection_graph", lambda matrix, *_, **__: matrix)
    ((matrix, _),) = _learnt.own_figures(models.Model(pipeline, **about), trials)
    assert sorted(divmod(int(matrix.triu(1).argmax()), 19)) == sorted([a, b])


def test_the_embeddings_plot_parts_two_clusters_on_its_first_axis():
    x = torch.randn(40, 6) + 4 * (torch.arange(40) % 2)[:, None]
    figure = plots.embeddings(x, {"class": ["a", "b"] * 20, "person": ["p"] * 40})
    dots = figure.axes[0].collections[0]
    is_first = (dots.get_facecolors() == dots.get_facecolors()[0]).all(1)
    assert len(set(zip(is_first, dots.get_offsets()[:, 0] > 0, strict=True))) == 2
