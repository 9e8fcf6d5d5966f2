"""Tuning is off where it does not pay, and still runs for whoever asks for it."""

import pytest
from omegaconf import OmegaConf

from eegtorch import models
from eegtorch._runtime.config import resolved
from eegtorch.errors import InputError
from eegtorch.training import compose_config, train
from eegtorch.training.internal import load_trials, plan, settings_from
from eegtorch.training.run._output import _HEADER, resumed


def content(*overrides):
    return resolved(compose_config(["output=unused", *overrides]))


@pytest.mark.parametrize(
    ("overrides", "epochs"),
    [
        ([], 0),
        (["model=flicker"], 0),
        (["experiment=seizure", "data.root=x"], 0),
        (["experiment=seizure", "data.root=x", "init=some/model"], 4),
        (["trainer.progress=false", "model.stages.classifier.C=1", "causal=true"], 0),
        (["logger=csv", "trainer.compile=true", "trainer.devices=2", "trainer.num_workers=1"], 0),
        (["trainer.log_every_n_steps=5", "callbacks=learning_rate", "trainer.precision=32"], 0),
        (["+model.stages.last._target_=torch.nn.Identity"], 0),
        (["~model.tuning"], 0),
        (["~model.tuning", "model=flicker"], 0),
        (["~model.tuning", "trainer.lr=0.02"], 8),
        (["trainer.max_epochs=3"], 3),
        (["trainer.lr=0.02"], 8),
        (["trainer.augment.noise=0.1"], 8),
        (["scheduler=cosine"], 8),
        (["+trainer.accumulate_grad_batches=2"], 8),
        (["init=some/model"], 8),
        (["+model.stages.last._target_=torch.nn.Linear"], 8),
    ],
)
@pytest.mark.filterwarnings("ignore:the options for Lightning have no effect")
def test_what_asks_for_tuning(overrides, epochs):
    settings = settings_from(content(*overrides))
    if settings.trainer.max_epochs is None and "data.root=x" not in overrides:
        settings.data |= {"n_subjects": 1, "n_runs": 2, "n_trials": 8}
        plan(*load_trials(settings)[:2], settings)  # which asks the model
    assert (settings.trainer.max_epochs or 0) == epochs


@pytest.mark.parametrize("experiment", [[], ["experiment=demo"]])
def test_a_run_that_began_with_the_old_defaults_goes_on_with_them(experiment, tmp_path):
    old = content("trainer.max_epochs=8")
    for key in ("recentre", "adaptation", "pretrain", "personal", "task", "given"):
        del old[key]
    del old["data"]["rhythm"], old["trainer"]["fit_memory"], old["report"]["relevance"]
    (tmp_path / "config.yaml").write_text(f"{_HEADER.format('train')}x\n{OmegaConf.to_yaml(old)}")
    again = [*experiment, f"output={tmp_path}", "resume=true"]
    found = resumed(content(*again))
    assert {key: found[key] for key in ("data", "model", "trainer")} == {
        key: old[key] for key in ("data", "model", "trainer")
    }
    assert resumed(content(*again, "recentre=false", "data.rhythm=null"))["data"] == old["data"]
    with pytest.raises(InputError, match="recentre is True"):
        resumed(content(*again, "recentre=true"))


def test_in_the_demo_the_cut_offs_find_the_rhythm_and_the_score_rises(tmp_path):
    options = ["experiment=demo", "data.n_subjects=1", "split=fixed", "split.test=[run-4]"]
    metrics = train(compose_config([*options, f"output={tmp_path}", "trainer.progress=false"]))
    assert metrics["roc_auc"] > max(0.9, metrics["before_tuning"]["roc_auc"] + 0.15)
    start = content("experiment=demo")["model"]["stages"]["bank"]
    assert all(high < 15 or low > 26 for low, high in zip(start["low"], start["high"], strict=True))
    edges = models.load(tmp_path / "models/all").pipeline["bank"].cutoffs
    assert ((edges[:, 0] < 20) & (edges[:, 1] > 22)).any()
