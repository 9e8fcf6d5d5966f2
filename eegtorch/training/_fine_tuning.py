"""Adapt a saved model to a few trials of a new person."""

from dataclasses import replace

from eegtorch.data import Trials
from eegtorch.data.internal import as_trials
from eegtorch.models import Model
from eegtorch.training.engine._fit import fit
from eegtorch.training.engine._matching import check_tunable, matched
from eegtorch.training.engine._options import Options, TrainerOptions
from eegtorch.training.tasks._classification import Classification
from eegtorch.training.tasks._regression import Regression


def fine_tune(
    model: Model,
    trials: Trials,
    *,
    epochs: int = 20,
    lr: float = 0.005,
    batch_size: int = 32,
    seed: int = 0,
) -> Model:
    """Tune a copy of a saved model by gradient, on a few trials of a new person.

    The trials are matched to the model's channels, sampling rate and classes, and are aligned if
    the model has an alignment. Every epoch is run, because so few trials leave none for early
    stopping.

    Args:
        model: A fitted model with learnable stages. It is left unchanged.
        trials: Labelled ``data.Trials`` or MNE ``Epochs``, with the model's class names and window
            length.
        epochs: The number of passes over the trials.
        lr: Learning rate.
        batch_size: The number of trials in a batch.
        seed: Seeds the order of the batches and any other random draw of the tuning.

    Returns:
        The tuned copy, in eval mode. It has no ``alarm_rates``, as tuning outdates them.
    """
    check_tunable(model)
    trials = replace(matched(as_trials(trials), model), windowing=model.windowing)
    options = Options(
        TrainerOptions(epochs, batch_size=batch_size, lr=lr, validation_fraction=0), seed=seed
    )
    if model.adaptation is not None:
        options = replace(options, alignment=model.alignment, adaptation=model.adaptation)
    elif model.alignment is not None:  # all trials align together, as in ``predict``
        trials = replace(trials, x=model.alignment.matrix(x := trials.read(), trials.sfreq) @ x)
    task = Regression() if model.regression else Classification()
    return fit(model, trials, task, options).tuned.eval()
