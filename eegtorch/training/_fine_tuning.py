"""Adapt a saved model to a few trials of a new person."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from eegtorch.data import Trials
from eegtorch.data.internal import as_trials
from eegtorch.epilepsy import EventRule
from eegtorch.models import Model
from eegtorch.training.engine._fit import fit
from eegtorch.training.engine._matching import conformed, has_same_answers, has_same_length
from eegtorch.training.engine._options import Options, TrainerOptions
from eegtorch.training.engine._transfer import check_start
from eegtorch.training.tasks._dense import DenseClassification
from eegtorch.training.tasks._usual import usual_task


def fine_tune(
    model: Model,
    trials: Trials,
    *,
    epochs: int = 20,
    lr: float = 0.005,
    batch_size: int = 32,
    seed: int = 0,
    freeze: Sequence[str] = (),
    linear_probe: bool = False,
    stage_lr: Mapping[str, float] | None = None,
) -> Model:
    """Tune a copy of a saved model by gradient, on a few trials of a new person or a new task.

    The trials are matched to the model's channels and sampling rate, and are aligned if the model
    has an alignment. For other classes or another length, the stages that no longer fit are made
    anew, as with ``eegtorch train init=``. Every epoch is run, because so few trials leave none for
    early stopping.

    Args:
        model: A fitted model with learnable stages, or an encoder. It is left unchanged.
        trials: Labelled ``data.Trials`` or MNE ``Epochs``.
        epochs: The number of passes over the trials.
        lr: Learning rate.
        batch_size: The number of trials in a batch.
        seed: Seeds the order of the batches and any other random draw of the tuning.
        freeze: Names of stages to leave as they are, such as ``["encoder"]``.
        linear_probe: Freeze all but the last layer, and fit that afresh.
        stage_lr: A learning rate of their own for some stages, by name.

    Returns:
        The tuned copy, in eval mode. It has no ``alarm_rates``, as tuning outdates them.
    """
    trials = conformed(as_trials(trials), model)
    if has_same_length(trials, model) and has_same_answers(trials, model):
        trials = replace(trials, windowing=model.windowing)
    trainer = TrainerOptions(epochs, batch_size=batch_size, lr=lr, validation_fraction=0)
    trainer = replace(
        trainer, freeze=list(freeze), linear_probe=linear_probe, stage_lr=dict(stage_lr or {})
    )
    options, task = Options(trainer, seed=seed), usual_task(trials)()
    if trials.background:
        task = DenseClassification(model.detection or EventRule(0, 0.5, 0.5, 0, 0))
    check_start(model, trials, task, replace(trainer, max_epochs=None))
    if model.adaptation is not None:
        options = replace(options, alignment=model.alignment, adaptation=model.adaptation)
    elif model.alignment is not None:  # all trials align together, as in ``predict``
        trials = replace(trials, x=model.alignment.matrix(x := trials.read(), trials.sfreq) @ x)
    return fit(model, trials, task, options).tuned.eval()
