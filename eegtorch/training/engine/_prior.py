"""Learn a model's settings by the gradient of its held-out loss, and guard against overfitting."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from eegtorch.core.numerics.classes import class_weights
from eegtorch.data import Trials
from eegtorch.data.internal import Index, as_trials, numbered
from eegtorch.errors import InputError
from eegtorch.training.engine._differentiable import DifferentiableFit, Offsets
from eegtorch.training.engine._options import PriorOptions
from eegtorch.training.tasks._classification import Classification

_FOLDS, _GUARD_FOLDS = 6, 3
_GROUPS = 8  # of people who share their settings, so that the time grows as the people do


class LearntSettings(NamedTuple):
    """What :func:`learn_settings` found.

    Attributes:
        stages: The model's config with the settings to use, for ``models.Pipeline``.
        settings: Those settings alone, by stage and argument.
        accepted: False if the guard kept the model's own settings.
        gains: What learning added to the ROC AUC of each person, or run, that the guard held out.
    """

    stages: dict[str, Any]
    settings: dict[str, dict[str, Any]]
    accepted: bool
    gains: list[float]


class _Person(NamedTuple):
    x: Tensor
    y: Tensor
    folds: Tensor


def learn_settings(
    stages: Any,
    trials: Trials,
    learn: Sequence[str],
    *,
    steps: int = 40,
    lr: float = 0.1,
    strength: float = 1.0,
    guard: bool = True,
    device: str | torch.device = "cpu",
) -> LearntSettings:
    """Choose a model's settings by the gradient of its cross-validated loss, through its fits.

    The model is cross-validated within each person of ``trials``. These must not be the trials on
    which you then score it: give other people's, or the training set.

    Args:
        stages: The config of a chain of stages that ends in ``LogisticRegression``. The others may
            be ``TangentSpace``, ``BlockScale``, ``Standardize``, or have nothing to fit.
        trials: Labelled ``data.Trials`` or MNE ``Epochs``, of one person or several.
        learn: Any of ``"bands"`` (the edges of ``Butterworth``), ``"shrinkage"`` (of
            ``Covariance``), ``"locality"`` (its radius), ``"channels"`` (``ChannelWeights``) and
            ``"penalty"`` (``C``).
        steps: Steps of Adam.
        lr: The size of the first step, in the logarithm of a setting.
        strength: Of the Gaussian prior that pulls toward the model's own values; 0 for none.
        guard: Learn without some people, or without some runs of one, and keep the model's own
            values unless those gain more ROC AUC than its standard error.
        device: Where to compute.

    Returns:
        The settings, and the guard's verdict.
    """
    if not learn:
        raise InputError("learn is empty; name a kind of setting, such as ['penalty']")
    options, trials = (
        PriorOptions(list(learn), "own", steps, lr, strength, guard),
        as_trials(trials),
    )
    return Priors(stages, trials, options, torch.device(device)).of(np.arange(len(trials)))


class Priors:
    """Learns settings for the training sets of one run."""

    def __init__(
        self, stages: Any, trials: Trials, options: PriorOptions, device: torch.device
    ) -> None:
        self._fit = DifferentiableFit(stages, trials, options.learn, device)
        self._trials, self._options, self._device = trials, options, device
        self._learnt: dict[int, LearntSettings] = {}

    def for_training_set(self, train: Index) -> LearntSettings:
        """Learn from that one person's trials, or from other people and none of theirs."""
        if self._options.source == "own":
            return self.of(train)
        groups = numbered(self._trials.subject) % _GROUPS
        if (own := int(groups[train[0]])) not in self._learnt:
            self._learnt[own] = self.of(np.flatnonzero(groups != own))
        return self._learnt[own]

    def of(self, index: Index) -> LearntSettings:
        """Learn from these trials."""
        names, fit = self._trials.subject[index], self._fit
        people = [self._person(index[names == name]) for name in np.unique(names)]
        gains = self._gains(people) if self._options.guard else []
        accepted = not gains or bool(np.mean(gains) > np.std(gains, ddof=1) / len(gains) ** 0.5)
        offsets = self._descend(people) if accepted else fit.start
        return LearntSettings(fit.stages(offsets), fit.settings(offsets), accepted, gains)

    def _person(self, rows: Index) -> _Person:
        """Its folds are runs, if three or more hold every class; or else stretches of time."""
        trials = self._trials[rows]
        y, folds = trials.y.numpy(), numbered(trials.run) % _FOLDS
        if (fewest := np.bincount(y, minlength=len(trials.classes)).min()) < _FOLDS:
            raise InputError(
                f"{trials.subjects[0]} has {fewest} trials of a class, and learning settings needs "
                f"{_FOLDS}; leave them out"
            )
        if folds.max() < 2 or numbered(folds, y).max() + 1 < (folds.max() + 1) * (y.max() + 1):
            for own in (np.flatnonzero(y == k) for k in range(y.max() + 1)):
                folds[own] = np.arange(len(own)) * _FOLDS // len(own)
        x = self._fit.fixed_part(trials.read().to(self._device))
        return _Person(x, trials.y.to(self._device), torch.from_numpy(folds).to(self._device))

    def _descend(self, people: Sequence[_Person]) -> Offsets:
        fit, options = self._fit, self._options
        offsets = {name: start.clone().requires_grad_() for name, start in fit.start.items()}
        optimizer = torch.optim.Adam(
            [{"params": [offsets[k]], "lr": options.lr * max(1, s)} for k, s in fit.spreads.items()]
        )
        schedule = torch.optim.lr_scheduler.LinearLR(optimizer, 1.0, 0.0, options.steps)
        with torch.enable_grad():
            for _ in range(options.steps):
                for name, own in offsets.items():
                    own.grad = options.strength * own.detach() / fit.spreads[name] ** 2
                for person in people:
                    logits = fit.logits(offsets, *person)
                    weights = class_weights(person.y, logits.shape[1], "balanced")
                    F.cross_entropy(logits, person.y, weights, reduction="sum").backward()
                optimizer.step()
                schedule.step()
        return {name: own.detach() for name, own in offsets.items()}

    def _gains(self, people: list[_Person]) -> list[float]:
        """Of those people, or one person's folds, that the learning did not see."""
        gains = []
        for k in range(_GUARD_FOLDS if len(people) == 1 else min(len(people), _GUARD_FOLDS)):
            if len(people) == 1:
                person, held = people[0], people[0].folds.unique()[k::_GUARD_FOLDS]
                seen = [_Person(*(part[~torch.isin(person.folds, held)] for part in person))]
                tests = [(person, person.folds == fold) for fold in held]
            else:
                seen = [one for i, one in enumerate(people) if i % _GUARD_FOLDS != k]
                tests = [(one, one.folds >= 0) for one in people[k::_GUARD_FOLDS]]
            offsets = self._descend(seen)
            gains += [self._auc(offsets, *one) - self._auc(self._fit.start, *one) for one in tests]
        return gains

    @torch.no_grad()
    def _auc(self, offsets: Offsets, person: _Person, rows: Tensor) -> float:
        p = self._fit.logits(offsets, *person)[rows].softmax(-1).cpu().numpy()
        return Classification().score(person.y[rows].cpu().numpy(), p)["roc_auc"] or 0.0
