"""Settings learnt by gradient from the other people, beside Optuna in the same time.

EEGTORCH_DATA=DIR python experiments/priors.py

Optuna gets the same settings, the same loss and the same prior, and starts at the same point.
"""

import os
import time
from pathlib import Path

import numpy as np
import optuna
import torch
import torch.nn.functional as F
from omegaconf import OmegaConf

from eegtorch import data, models, training
from eegtorch.training.engine._options import PriorOptions
from eegtorch.training.engine._prior import Priors

LEARN = ["locality", "channels", "penalty"]


def stages_of(name: str) -> dict:
    config = training.compose_config(["experiment=motor", f"model={name}"])
    return OmegaConf.to_container(config.model.stages, resolve=True)


def score(stages: dict, trials: data.Trials) -> float:
    areas = []
    for fold in data.split_by_run(trials):
        model = models.Pipeline(stages, sfreq=trials.sfreq, channels=trials.channels)
        p = model.fit(*(part[fold.train] for part in (trials.x, trials.y)))(trials.x[fold.test])
        found = training.Classification().score(trials.y[fold.test].numpy(), p.softmax(-1).numpy())
        areas.append(found["roc_auc"])
    return float(np.mean(areas))


def by_optuna(stages: dict, others: data.Trials, seconds: float) -> tuple[dict, int]:
    start = time.perf_counter()
    priors = Priors(stages, others, PriorOptions(LEARN), torch.device("cpu"))
    people = [priors._person(np.flatnonzero(others.subject == name)) for name in others.subjects]
    fit = priors._fit

    def offsets(trial: optuna.Trial) -> dict:
        def draw(name: str, k: int) -> float:
            return trial.suggest_float(f"{name}{k}", -2, 2) * fit.spreads[name]

        return {
            name: own.new_tensor([draw(name, k) for k in range(own.numel())]).view_as(own)
            for name, own in fit.start.items()
        }

    def loss(trial: optuna.Trial) -> float:
        own = offsets(trial)
        fits = sum(F.cross_entropy(fit.logits(own, *one), one.y, reduction="sum") for one in people)
        return float(fits) + sum(value**2 for value in trial.params.values()) / 2

    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=0))
    study.enqueue_trial(
        {f"{n}{k}": 0.0 for n, own in fit.start.items() for k in range(own.numel())}
    )
    study.optimize(loss, timeout=seconds - (time.perf_counter() - start))
    return fit.stages(offsets(study.best_trial)), len(study.trials)


@torch.no_grad()
def main() -> None:
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    trials = data.load_eegmmidb(Path(os.environ["EEGTORCH_DATA"], "eegmmidb")).load()
    stages, rows = stages_of("weighted_tangent"), []
    print(
        "| Person | `tangent` | The start | Gradient | Unguarded | Optuna | Seconds | Its trials |"
    )
    for name in trials.subjects:
        own, others = trials[trials.subject == name], trials[trials.subject != name]
        start = time.perf_counter()
        guarded = training.learn_settings(stages, others, LEARN).stages
        seconds = time.perf_counter() - start
        unguarded = training.learn_settings(stages, others, LEARN, guard=False).stages
        searched, count = by_optuna(stages, others, seconds)
        each = stages_of("tangent"), stages, guarded, unguarded, searched
        rows.append([*(score(one, own) for one in each), seconds, count])
        print(f"| {name} |", *(f"{value:.3g} |" for value in rows[-1]), flush=True)
    print("| Mean |", *(f"{value:.3g} |" for value in np.mean(rows, 0)))


if __name__ == "__main__":
    main()
