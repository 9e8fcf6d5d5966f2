"""Fit a model's linear classifier again: to one person, or fairly across many."""

from collections.abc import Callable
from functools import partial

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from eegtorch.classifiers import LogisticRegression, Ridge
from eegtorch.classifiers.internal import LinearClassifier
from eegtorch.core.numerics.classes import class_weights
from eegtorch.core.numerics.safe import divide
from eegtorch.data import Trials
from eegtorch.models.internal import last_stages
from eegtorch.training.engine._options import TrainerOptions
from eegtorch.training.engine._parameters import outputs
from eegtorch.training.engine._sampling import weights_within_subjects

Head = LinearClassifier | Ridge


def linear_heads(pipeline: nn.Module) -> list[Head]:
    """The stages that give its output, if all of them are linear."""
    last = last_stages(pipeline)
    heads = [stage for stage in last if isinstance(stage, LinearClassifier | Ridge)]
    return heads if len(heads) == len(last) else []


def refit_heads(
    pipeline: nn.Module, trials: Trials, spread: float, options: TrainerOptions
) -> None:
    """Move them to the most probable weights, given these trials and a Gaussian prior.

    The prior is centred on the present weights. It is as wide as lets the bias, and the weights
    together, each change a trial's log-odds by about ``spread``; or a quantity by so many of its
    deviations. So a few trials change little, and many decide.
    """
    for head, x in _features(pipeline, trials, options).items():
        _refit(head, x, trials.y.to(x.device), spread)


def reweigh_heads(pipeline: nn.Module, trials: Trials, options: TrainerOptions) -> None:
    """Fit its logistic regressions again, with the classes balanced within each subject."""
    for head, x in _features(pipeline, trials, options).items():
        if isinstance(head, LogisticRegression):
            head._fit_weighted(x, trials.y, weights_within_subjects(trials))


def _features(pipeline: nn.Module, trials: Trials, options: TrainerOptions) -> dict[Head, Tensor]:
    heads, inputs = linear_heads(pipeline), dict[nn.Module, list[Tensor]]()

    def note(head: nn.Module, given: tuple[Tensor, ...]) -> None:
        inputs.setdefault(head, []).append(given[0])

    hooks = [head.register_forward_pre_hook(note) for head in heads]
    try:
        if heads:
            outputs(pipeline, trials, options)
    finally:
        for hook in hooks:
            hook.remove()
    return {head: torch.cat(inputs[head]) for head in heads}


@torch.no_grad()
def _refit(head: Head, x: Tensor, y: Tensor, spread: float) -> None:
    features, weight = (x - head.mean(x)).double(), head.weight()
    start = features @ weight.double().T + head.bias(features)
    loss: Callable[[Tensor], Tensor]
    if isinstance(head, Ridge):  # with half of the variance taken for noise
        target = (y[:, None] - head.scale.mean(start)) / head.scale.deviation(start)
        loss = partial(F.mse_loss, target=target, reduction="sum")
    else:
        weights = class_weights(y, len(weight), head.class_weight)
        loss = partial(F.cross_entropy, target=y, weight=weights, reduction="sum")
        spread /= 2**0.5  # log-odds are the difference of two logits
    gain = divide(features.new_ones(()), features.square().sum(-1).mean().sqrt())
    design = spread * F.pad(gain * features, (0, 1), value=1.0)
    shift = torch.zeros(len(weight), design.shape[1]).to(design).requires_grad_()
    solver = torch.optim.LBFGS([shift], max_iter=200, line_search_fn="strong_wolfe")

    def objective() -> Tensor:
        solver.zero_grad()
        value = loss(start + design @ shift.T) + shift.square().sum() / 2
        value.backward()
        return value.detach()

    solver.step(objective)
    head.weight.set(weight + (spread * gain * shift[:, :-1]).to(weight))
    head.bias.set(head.bias() + (spread * shift[:, -1]).to(weight))
