"""Lightning's parts, given by the config."""

import csv
import json
import warnings

import lightning
import pytest
import torch
import torch.nn.functional as F

from eegtorch import data, models, training
from eegtorch.cli import main
from eegtorch.errors import InputError
from tests.compare import assert_near

SMALL = ["data.n_subjects=1", "data.n_runs=2", "data.n_trials=16", "trainer.progress=false"]
TUNED = [*SMALL, "model=tangent", "trainer.max_epochs=3", "trainer.batch_size=8"]
EVERY_EPOCH = [*TUNED, "trainer.validation_fraction=0"]
FITS = ["simulated-1/final", "simulated-1/fold-1", "simulated-1/fold-2"]
SPY = f"trainer.callbacks.spy._target_={__name__}.Spy"
seen = []


class Spy(lightning.Callback):
    def on_train_start(self, trainer, module):
        seen.append({"trainer": trainer, "rates": [], "losses": []})

    def on_train_batch_start(self, trainer, module, batch, index):
        seen[-1]["rates"].append(trainer.optimizers[0].param_groups[0]["lr"])
        with torch.no_grad():
            self.logits, self.y, self.penalty = module(batch[0]), batch[1], module.model.penalty()

    def on_train_batch_end(self, trainer, module, outputs, batch, index):
        seen[-1]["losses"].append((outputs["loss"] - self.penalty, self.logits, self.y))


class Own(torch.nn.Module):
    def forward(self, x):
        return 2 * x


def train(output, *options):
    seen.clear()
    return training.train(training.compose_config([*options, f"output={output}"]))


def rows_of(path):
    with path.open() as stream:
        return list(csv.DictReader(stream))


def test_optimiser_scheduler_and_loss_come_from_their_groups(tmp_path):
    groups = ["optimizer=sgd", "scheduler=cosine", "loss=smoothed", "trainer.lr=0.04"]
    train(tmp_path, *EVERY_EPOCH, *groups, SPY, "trainer.class_weight=null")
    assert len(seen) == 3
    (optimizer,) = seen[0]["trainer"].optimizers
    assert (type(optimizer), optimizer.defaults["momentum"]) == (torch.optim.SGD, 0.9)
    assert seen[0]["rates"] == pytest.approx([0.04, 0.04, 0.03, 0.03, 0.01, 0.01])
    for loss, logits, y in seen[0]["losses"]:
        assert_near(loss, F.cross_entropy(logits, y, label_smoothing=0.1), 1e-4)


@pytest.mark.parametrize("plus", ["", "+"])
def test_any_trainer_argument_is_passed_on(plus, tmp_path):
    options = [f"{plus}trainer.accumulate_grad_batches=2", plus + SPY, "scheduler=one_cycle"]
    train(tmp_path, *EVERY_EPOCH, *options)
    assert [one["trainer"].global_step for one in seen] == [3, 3, 6]
    assert seen[2]["trainer"].lr_scheduler_configs[0].scheduler.total_steps == 6


@pytest.mark.parametrize(
    "strategy",
    ["trainer.strategy=ddp", "trainer.strategy._target_=lightning.pytorch.strategies.DDPStrategy"],
)
def test_a_parallel_strategy_in_one_process_changes_nothing(strategy, tmp_path):
    plain = train(tmp_path / "a", *EVERY_EPOCH)
    assert train(tmp_path / "b", *EVERY_EPOCH, strategy)["folds"] == plain["folds"]
    assert not torch.distributed.is_initialized()


def test_callbacks_that_watch_the_validation_survive_the_refit(tmp_path):
    stop = "{_target_:lightning.pytorch.callbacks.EarlyStopping,monitor:val_loss,"
    stop += "min_delta:9,patience:2}"
    options = ["callbacks=[checkpoints,learning_rate]", "logger=csv", "scheduler=plateau"]
    tuned = ["trainer.max_epochs=9", "trainer.lr=0.02", f"trainer.callbacks.stop={stop}"]
    metrics = train(tmp_path, *TUNED, *options, *tuned, "data.effect=0.9")
    assert any(fold["epochs"] for fold in metrics["folds"])
    for fit in FITS:
        assert len(rows_of(tmp_path / "logs" / fit / "search.csv")) == 4
        assert len(list((tmp_path / "logs" / fit / "search").glob("*.ckpt"))) == 1
    assert list(tmp_path.glob("logs/*/*/fit/*.ckpt"))
    columns = {key for fit in FITS for key in rows_of(tmp_path / "logs" / fit / "metrics.csv")[0]}
    assert {"lr-AdamW", "train_loss", "val_loss", "refit_loss"} <= columns


def test_only_validated_epochs_are_in_the_curve(tmp_path):
    train(tmp_path, *TUNED, "trainer.max_epochs=4", "trainer.check_val_every_n_epoch=2")
    curve = rows_of(tmp_path / "logs" / FITS[0] / "search.csv")
    assert [row["epoch"] for row in curve] == ["0", "2", "4"]


def test_each_fold_logs_under_its_own_name_with_its_scores(tmp_path, monkeypatch):
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    monkeypatch.setenv("MLFLOW_DISABLE_TELEMETRY", "true")
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)
    monkeypatch.chdir(tmp_path)
    with warnings.catch_warnings(action="ignore"):  # MLflow's own deprecations
        from mlflow import MlflowClient

        metrics = train("run", *EVERY_EPOCH, "logger=[csv,tensorboard,mlflow]")
        client = MlflowClient(f"sqlite:///{tmp_path}/run/logs/mlflow.db")
        found = client.search_runs([client.get_experiment_by_name("eegtorch").experiment_id])
        runs = {run.info.run_name: run for run in found}
        history = client.get_metric_history(runs[f"run/{FITS[1]}"].info.run_id, "train_loss")
    assert sorted(runs) == [f"run/{fit}" for fit in FITS]
    assert {run.info.status for run in found} == {"FINISHED"}
    own = rows_of(tmp_path / "run/logs" / FITS[1] / "fit.csv")[1:]
    assert [point.value for point in history] == pytest.approx(
        [float(r["train_loss"]) for r in own]
    )
    for fit, fold in zip(FITS[1:], metrics["folds"], strict=True):
        assert runs[f"run/{fit}"].data.metrics["test_roc_auc"] == fold["roc_auc"]
        assert runs[f"run/{fit}"].data.params["trainer/max_epochs"] == "3"
        rows = rows_of(tmp_path / "run/logs" / fit / "metrics.csv")
        assert [float(r["test_accuracy"]) for r in rows if r["test_accuracy"]] == [fold["accuracy"]]
        board = EventAccumulator(str(tmp_path / "run/logs" / fit)).Reload()
        assert board.Scalars("test_roc_auc")[0].value == pytest.approx(fold["roc_auc"])
    assert [path.name for path in tmp_path.iterdir()] == ["run"]


def test_a_logger_by_target_gets_the_scores_of_an_untuned_model(tmp_path):
    logger = ["trainer.logger._target_=lightning.pytorch.loggers.CSVLogger"]
    metrics = train(
        tmp_path / "run",
        *SMALL,
        "model=csp_lda",
        *logger,
        f"trainer.logger.save_dir={tmp_path}/all",
    )
    rows = rows_of(tmp_path / "all/lightning_logs/run" / FITS[2] / "metrics.csv")
    assert [float(r["test_roc_auc"]) for r in rows if r["test_roc_auc"]] == [
        metrics["folds"][1]["roc_auc"]
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("trainer.accumulate_grad_batchs=2", "did you mean accumulate_grad_batches?"),
        ("trainer.logger._target_=no.Such", "trainer.logger: "),
        ("trainer.logger._target_=torch.nn.Linear", "is no logger"),
        ("logger=csv trainer.logger.csv.nmae=a", "nmae"),
        ("trainer.callbacks.a._target_=torch.nn.Identity", "give a lightning.Callback"),
        ("optimizer=sgd trainer.optimizer.momentun=1", "momentun"),
        ("trainer.scheduler=cosine", "give trainer.scheduler._target_"),
        ("loss=smoothed trainer.loss.reduction=none", "one number"),
        ("trainer.strategy=ddp_spawn", "starts its own processes"),
        ("trainer.strategy=nonsense", "nonsense"),
        ("trainer.gradient_clip_algorithm=a", "Lightning refuses"),
    ],
)
def test_a_mistake_is_found_before_anything_is_written(options, message, tmp_path, capsys):
    assert main(["train", *TUNED, *options.split(), f"output={tmp_path}/run"]) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_options_that_would_tune_nothing_say_so(tmp_path):
    with pytest.warns(UserWarning, match="no effect, as trainer.max_epochs is 0"):
        train(tmp_path / "a", *SMALL, "model=csp_lda", "optimizer=sgd")
    with pytest.raises(InputError, match="no epoch with a validation"):
        train(tmp_path / "b", *TUNED, "trainer.limit_val_batches=0")


def test_a_run_resumes_with_another_logger_but_not_another_optimiser(tmp_path):
    first = train(tmp_path, *EVERY_EPOCH)
    assert train(tmp_path, *EVERY_EPOCH, "resume=true", "logger=csv") == json.loads(
        json.dumps(first)
    )
    for option in ("optimizer=sgd", "trainer.accumulate_grad_batches=2"):
        with pytest.raises(InputError, match="resume with the same options"):
            train(tmp_path, *EVERY_EPOCH, "resume=true", option)


def test_init_takes_a_model_with_a_stage_of_ones_own(tmp_path):
    stages = f"[{{_target_:{__name__}.Own}},{{_target_:eegtorch.spatial.LogVariance}},"
    stages += "{_target_:torch.nn.Linear}]"
    train(tmp_path / "a", *EVERY_EPOCH, f"model.stages={stages}")
    again = [*EVERY_EPOCH, f"init={tmp_path}/a/models/simulated-1"]
    with pytest.raises(InputError, match="trust"):
        train(tmp_path / "b", *again)
    train(tmp_path / "b", *again, "trust=[tests]")
    assert type(models.load(tmp_path / "b/models/simulated-1", trust=["tests"]).pipeline[0]) is Own


def test_the_data_module_keeps_its_sets_apart_and_serves_a_trainer():
    trials = data.load_simulated(n_subjects=1, n_runs=5, n_trials=11, effect=0.8)
    fold = data.split_by_run(trials)[0]
    module = training.EEGDataModule(trials[fold.train], trials[fold.test], batch_size=16)
    runs = [set(part.run) for part in (module.train, module.validation, module.test)]
    assert [len(own) for own in runs] == [3, 1, 1]
    assert len(set.union(*runs)) == 5
    assert [len(y) for _, y in module.train_dataloader()] == [16, 16]
    stages = training.compose_config(["model=csp_lda"]).model.stages
    pipeline = models.Pipeline(stages, sfreq=trials.sfreq).fit(module.train.x, module.train.y)
    with warnings.catch_warnings(action="ignore"):  # Lightning's advice on workers
        trainer = lightning.Trainer(max_epochs=1, barebones=True, accelerator="cpu")
        trainer.fit(tuner := training.Tuner(pipeline), module)
        found = torch.cat(trainer.predict(tuner, module))
    assert (found.argmax(1) == module.test.y).float().mean() > 0.8
    with pytest.raises(InputError, match="pass test"):
        training.EEGDataModule(trials).test_dataloader()
