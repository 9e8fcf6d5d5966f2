import torch

from eegtorch import data, forward, inverse, models, training
from tests.compare import assert_near, noise
from tests.inverse.planted import visible_sources

CHANNELS = forward.template_channels("10-20")


def test_the_tuned_skull_gives_the_gain_of_a_new_solve_and_power_peaks_at_the_source():
    stage = inverse.SourcePower(CHANNELS, learnable=True, level=2).fit(noise(2, len(CHANNELS), 5))
    with torch.no_grad():
        stage.offset[1] = 0.9
    surfaces, _ = forward.template_head(2)
    at = forward.cortical_sources(surfaces[0], depth=0.012)
    kept = at.positions[:, 2] > 0.02
    sigma = [0.3, stage.skull_conductivity.item(), 0.3]
    gain = forward.bem_gain(
        surfaces, sigma, forward.template_electrodes(CHANNELS), at.positions[kept]
    )
    assert_near(stage.gain(), gain, 1e-3)
    top = at.positions[kept, 2].argmax()
    power = stage((gain[:, top] @ at.normals[kept][top]).outer(noise(50)))
    assert (stage.centres()[power.argmax()] - at.positions[kept][top]).norm() < 0.025


def test_regions_of_one_source_each_give_back_its_planted_power():
    places, sources, x = visible_sources(CHANNELS)
    stage = inverse.SourcePower(CHANNELS, n_regions=len(places), level=2, regularization=1e-10)
    power, order = stage.fit(x)(x), torch.cdist(stage.centres(), places).argmin(1)
    assert order.unique().numel() == len(places)
    assert_near(power, sources.var(-1, correction=0).sum(1)[order], 1e-3)


def test_the_model_decodes_simulated_imagery_and_tunes_its_head(tmp_path):
    options = ["model=source_space", "data.n_subjects=1", "data.n_runs=2", "data.effect=0.6"]
    options += ["trainer.max_epochs=2", "trainer.validation_fraction=0", f"output={tmp_path}"]
    options += ["+model.stages.sources.level=2"]
    assert training.train(training.compose_config(options))["roc_auc"] > 0.9
    model = models.load(tmp_path / "models/simulated-1")
    (head,) = (m for m in model.modules() if isinstance(m, inverse.SourcePower))
    assert head.offset.abs().min() > 0
    new = data.load_simulated(n_subjects=1, n_runs=1, effect=0.6, seed=9)
    assert (model(new.x).argmax(-1) == new.y).float().mean() >= 0.85
