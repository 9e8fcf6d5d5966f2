"""Several models that vote."""

import contextlib
import copy
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor, nn

from eegtorch.core.checks import check_count, check_fraction
from eegtorch.errors import InputError
from eegtorch.models._batch_keys import asked_by, rows_of
from eegtorch.models._building import Context
from eegtorch.models._container import Container, Stages
from eegtorch.models._containers import Pipeline
from eegtorch.models._pieces import through


class Ensemble(Container):
    """Whole models in parallel, whose logits are averaged.

    If it is a pipeline's last stage, ``training.Tuner`` tunes each member on its own loss, so that
    no member learns to lean on another.

    Args:
        members: A list, or a mapping from names. Each member is a module, a mapping with a class
            under ``_target_`` and its arguments, or a list or mapping of stages in series; see
            :class:`Pipeline`. Each must end in a classifier.
        copies: How many copies of each member to make. Copies of stages given by ``_target_`` draw
            their own initial weights.
        share: Each member is fitted on its own random part of the training set, which holds this
            share of each class. Gradient tuning uses all trials.
        sfreq: Sampling rate of the input in hertz, if no enclosing pipeline gives it.
        channels: Names of the input's channels, if no enclosing pipeline gives them.
    """

    def __init__(
        self,
        members: Stages,
        *,
        copies: int = 1,
        share: float = 1.0,
        sfreq: float | None = None,
        channels: Sequence[str] | None = None,
    ) -> None:
        if check_count("copies", copies) > 1 and isinstance(members, Sequence | Mapping):
            named = members.items() if isinstance(members, Mapping) else enumerate(members)
            members = {f"{k}_{n}": copy.deepcopy(m) for k, m in named for n in range(copies)}
        super().__init__(members, sfreq, channels)
        if check_fraction("share", share) == 0:
            raise InputError("share=0 leaves no trial to fit on; raise it")
        self.share, self._apart = share, False

    def _arguments(self) -> dict[str, object]:
        return super()._arguments() | {"share": self.share}

    def forward(self, x: Tensor, **keyed: Any) -> Tensor:
        """Run every member on ``x``.

        Args:
            x: The input of every member, ``(trial, ...)``.
            **keyed: What its ``batch_keys`` ask for.

        Returns:
            The members' mean logits, ``(trial, class)``.
        """
        each = _stacked([one(x, **asked_by(one, keyed)) for one in self.stages.values()])
        return self._watched(each if self._apart else each.mean(1))

    def _fit_stages(
        self, x: Tensor, y: Tensor | None, context: Context, earlier: nn.Module | None
    ) -> tuple[Tensor, Context]:
        outputs = []
        for name in list(self.stages):
            if self.share == 1:
                outputs.append(self._fit_stage(name, x, y, context, earlier)[0])
                continue
            part = _part(len(x), y, self.share)
            own = replace(context, keyed=rows_of(context.keyed, part))
            self._fit_stage(name, x[part], None if y is None else y[part], own, None)
            member = self.stages[name]
            outputs.append(through(member, [x], asked_by(member, context.keyed)))
        mean = through(lambda *each: _stacked(list(each)).mean(1), outputs)
        return mean, context.without_signal()


def _stacked(outputs: list[Tensor]) -> Tensor:
    if any(output.ndim != 2 or output.shape != outputs[0].shape for output in outputs):
        shapes = ", ".join(str(tuple(output.shape)) for output in outputs)
        raise InputError(
            f"the members give {shapes}, not (trial, class) alike; end each with a classifier"
        )
    return torch.stack(outputs, 1)


def _part(count: int, y: Tensor | None, share: float) -> Tensor:
    order = torch.randperm(count)
    classes = torch.zeros(count) if y is None or y.is_floating_point() else y.cpu()[order]
    each = [order[classes == k] for k in classes.unique()]
    return torch.cat([own[: max(2, round(share * len(own)))] for own in each]).sort().values


def last_stages(model: nn.Module) -> list[nn.Module]:
    """The innermost stages that give the output: one, or one for each member of an ensemble."""
    last = _last(model)
    if isinstance(last, Ensemble):
        return [stage for member in last.stages.values() for stage in last_stages(member)]
    return [last]


@contextlib.contextmanager
def members_apart(model: nn.Module) -> Iterator[int]:
    """Within it, a model that ends in an ensemble gives ``(trial, member, class)``.

    It yields the number of members, or 0 for any other model.
    """
    if not isinstance(last := _last(model), Ensemble):
        yield 0
        return
    last._apart = True
    try:
        yield len(last)
    finally:
        last._apart = False


def _last(model: nn.Module) -> nn.Module:
    while isinstance(model, Pipeline):
        model = model[-1]
    return model
