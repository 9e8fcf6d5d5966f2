"""Starting from a saved model for other classes, channels, rates and lengths."""

import dataclasses

import pytest
import torch

from eegtorch import data, inference, models, training
from eegtorch.errors import InputError
from tests.bursts import EVENTS, OPTIONS, write_people
from tests.compare import assert_near


@pytest.fixture(scope="module")
def trials():
    return data.load_simulated(n_subjects=1, n_runs=1, n_trials=36, tmax=2.5, effect=0.7)


def model_of(name, trials, *more):
    stages = training.compose_config([f"model={name}", *more]).model.stages
    pipeline = models.Pipeline(stages, sfreq=trials.sfreq, channels=trials.channels)
    about = {key: getattr(trials, key) for key in ("channels", "sfreq", "classes", "windowing")}
    return models.Model(pipeline.fit(trials.x, trials.y), **about)


def other(trials, seconds=1.5):
    """Three other classes, and shorter trials."""
    return dataclasses.replace(
        trials,
        x=trials.x[..., : round(128 * seconds)],
        y=torch.arange(len(trials)) % 3,
        classes=["a", "b", "c"],
        windowing=dataclasses.replace(trials.windowing, duration=seconds),
    )


def changed(before, after):
    old, new = before.state_dict(), after.state_dict()
    return {
        k for k in old if k not in new or old[k].shape != new[k].shape or not old[k].equal(new[k])
    }


def test_a_linear_probe_moves_nothing_but_a_networks_last_layer(trials, braindecode):
    torch.manual_seed(1)  # or the new layer would be drawn as the old one was
    start = model_of("eegnet", trials)
    tuned = training.fine_tune(start, other(trials), epochs=1, linear_probe=True)
    assert {key.split(".")[3] for key in changed(start, tuned)} == {"final_layer"}
    assert tuned(other(trials).x).shape == (36, 3)
    assert all(p.requires_grad for p in tuned.parameters())
    renamed = dataclasses.replace(trials, classes=["up", "down"])
    (renewed,) = changed(start, training.fine_tune(start, renamed, epochs=0))
    assert renewed.endswith("final_layer.conv_classifier.weight")  # its bias starts at 0 in both


def test_closed_form_stages_are_kept_and_the_classifier_is_that_of_their_features(trials):
    start, new = model_of("csp_lda", trials), other(trials)
    tuned = training.fine_tune(start, new, epochs=0)
    features = start.pipeline[:-1](new.x)
    assert_near(tuned(new.x), type(start.pipeline[-1])().fit(features, new.y)(features), 1e-4)
    ages = dataclasses.replace(trials, y=20.0 + 10 * trials.y, classes=["age"], regression=True)
    assert (training.fine_tune(start, ages, epochs=0)(trials.x)[:, 0] - ages.y).abs().mean() < 2


def test_a_stage_has_its_own_learning_rate_under_any_schedule(trials):
    pipeline = model_of("encoder", trials).pipeline
    schedule = lambda made: torch.optim.lr_scheduler.OneCycleLR(made, 0.01, total_steps=9)  # noqa: E731
    rates = {"encoder": 1e-4, "encoder.out": 1e-3}
    made = training.Tuner(
        pipeline, lr=0.01, scheduler=schedule, stage_lr=rates
    ).configure_optimizers()
    for _ in range(9):
        found = [group["lr"] for group in made["optimizer"].param_groups]
        assert [100 * found[0], 10 * found[1]] == pytest.approx([found[2]] * 2)
        made["optimizer"].step()
        made["lr_scheduler"]["scheduler"].step()
    start = model_of("encoder", trials)
    tuned = training.fine_tune(
        start, trials, epochs=1, batch_size=36, lr=0.01, stage_lr={"encoder": 1e-4}
    )
    steps = [
        (a - b).abs().max().item()
        for a, b in zip(start.parameters(), tuned.parameters(), strict=True)
    ]
    assert (steps[0], steps[-1]) == pytest.approx((1e-4, 0.01), rel=0.02)  # Adam's first step


@pytest.mark.parametrize(
    ("freeze", "message"), [(["encodr"], "no encodr"), (["encoder", "head"], "every stage")]
)
def test_a_mistake_in_freezing_is_named(freeze, message, trials):
    with pytest.raises(InputError, match=message):
        training.fine_tune(model_of("encoder", trials), trials, freeze=freeze)


def test_a_model_for_any_channels_is_given_the_new_ones_places(trials):
    start, rows = model_of("encoder", trials), list(range(19))[::-1]
    turned = dataclasses.replace(trials, x=trials.x[:, rows], channels=trials.channels[::-1])
    assert_near(training.fine_tune(start, turned, epochs=0)(turned.x), start(trials.x), 1e-4)


def test_channels_that_the_data_lacks_are_interpolated_in_training_and_prediction(trials):
    start, rows = (
        model_of("csp_lda", trials),
        [k for k, n in enumerate(trials.channels) if n != "Fz"],
    )
    fewer = dataclasses.replace(
        trials, x=trials.x[:, rows], channels=[trials.channels[k] for k in rows]
    )
    tuned = training.fine_tune(start, fewer, linear_probe=True, epochs=0)
    recording = data.simulate_motor_imagery(n_trials=10, effect=0.7, seed=9).pick(fewer.channels)
    found = inference.predict(tuned, recording.resample(200))
    assert sum(a == b.label for a, b in zip(found.labels, recording.events, strict=True)) >= 9


@pytest.fixture(scope="module")
def encoder(tmp_path_factory):
    root = tmp_path_factory.mktemp("encoder")
    options = [
        f"data.root={write_people(root / 'in')}",
        "trainer.max_epochs=0",
        f"output={root}/out",
    ]
    training.pretrain(training.pretraining_config(options))
    return root


def test_an_encoder_gets_a_head_for_trials_and_the_run_says_what_it_kept(encoder, tmp_path):
    options = [
        "data.n_subjects=1",
        "data.n_runs=2",
        f"init={encoder}/out/model",
        "trainer.linear_probe=true",
    ]
    metrics = training.train(
        training.compose_config([*options, f"output={tmp_path}", "trainer.progress=false"])
    )
    assert metrics["protocol"]["model"].endswith("kept encoder; made anew head")
    start, tuned = models.load(encoder / "out/model"), models.load(next(tmp_path.glob("models/*")))
    assert not changed(start, tuned)
    assert (len(tuned.channels), tuned.windowing.duration, metrics["folds"][0]["epochs"]) == (
        19,
        3,
        0,
    )


def test_an_encoder_gets_a_head_for_frames(encoder, tmp_path):
    options = [
        *OPTIONS,
        *EVENTS,
        "data.frame=0.5",
        "data.window=12",
        "data.context=3",
        "trainer.lr=0.005",
    ]
    options += [f"init={encoder}/out/model", f"data.root={encoder}/in", f"output={tmp_path}"]
    assert training.train(training.compose_config(options))["event_f1"] > 0.8


def test_features_go_through_the_models_alignment(trials):
    model = model_of("tangent", trials)
    model.alignment = models.Alignment("euclidean", 8, 30)
    found = inference.embed(model, trials).features
    aligned = model.alignment.matrix(trials.x, trials.sfreq) @ trials.x
    assert_near(found, model.pipeline[:-1](aligned), 1e-3)
    assert_near(
        model.pipeline[-1](found).softmax(-1), inference.predict(model, trials).probabilities, 1e-4
    )


def test_the_shipped_detector_has_features_too():
    found = inference.embed(models.load("builtin:seizure"), data.simulate_motor_imagery(n_trials=4))
    assert len(found.features) == len(found.onset) > 3
    assert found.features.isfinite().all()
