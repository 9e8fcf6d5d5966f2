"""The held-out outputs of closed-form models for many folds, with all shared work done once."""

from collections import OrderedDict
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from eegtorch.classifiers import LogisticRegression
from eegtorch.core import full_precision
from eegtorch.core.checks import check_training_set
from eegtorch.errors import InputError
from eegtorch.models._batch_keys import keys_of
from eegtorch.models._building import Context, construct, infer_arguments
from eegtorch.models._container import Container
from eegtorch.models._containers import Branches, Pipeline
from eegtorch.models._fitting import fit_module, has_a_fit
from eegtorch.models._fold_fits import Block, fitted_at_once, logistic_at_once
from eegtorch.models._pieces import through
from eegtorch.models._recipes import Recipe, Unbuilt

Split = tuple[np.ndarray, np.ndarray]  # the trials to train on, and those to test


class _Value(NamedTuple):
    """A stage's output: ``(trial, ...)`` if all folds share it, else ``(trial, fold, ...)``."""

    x: Tensor
    is_shared: bool
    context: Context


class _Node(NamedTuple):
    """How to compute a value, and a key that is the same only for the same computation."""

    key: Any
    value: Callable[[Block], _Value]


class Memo:
    """Keeps the values that were used last, up to so many bytes."""

    def __init__(self, n_bytes: float) -> None:
        self._room, self._values = n_bytes, OrderedDict[Any, _Value]()

    def get(self, keys: tuple[Any, Any], compute: Callable[[], _Value]) -> _Value:
        """Look under the key of a shared value, and under that of one block's."""
        for key in (key for key in keys if key in self._values):
            self._values.move_to_end(key)
            return self._values[key]
        value = compute()
        self._values[keys[not value.is_shared]], self._room = value, self._room - value.x.nbytes
        while self._room < 0 and len(self._values) > 1:
            self._room += self._values.popitem(last=False)[1].x.nbytes
        return value


def can_cross_fit(module: nn.Module) -> bool:
    """Return whether all its stages are eegtorch's, still to be built, and need only the signal."""
    if type(module) in (Pipeline, Branches):
        assert isinstance(module, Container)
        return all(map(can_cross_fit, module.stages.values()))
    if not isinstance(module, Unbuilt) or keys_of(module):
        return False
    return module.recipe.cls.__module__.startswith("eegtorch.") or module.recipe.cls in (
        nn.Flatten,
        nn.Identity,
    )


class CrossFit:
    """Fits pipelines on each of some folds of ``x``. No fit is shown a trial that it is tested on.

    Args:
        x: The trials, on the device that computes.
        y: Their targets.
        splits: The folds.
        memo: Where outputs are kept for the next pipeline that begins alike.
        at_once: The most folds in one pass.
    """

    def __init__(
        self, x: Tensor, y: Tensor, splits: Sequence[Split], memo: Memo, at_once: int
    ) -> None:
        check_training_set(x)
        self._x, self._memo, self._splits, self._identity = x, memo, splits, object()
        self._n_classes = 1 if y.is_floating_point() else int(y.max()) + 1
        classes = np.zeros(len(y), int) if y.is_floating_point() else y.numpy()
        alike: dict[bytes, list[int]] = {}
        for k, (train, _) in enumerate(splits):
            alike.setdefault(np.bincount(classes[train]).tobytes(), []).append(k)
        self._blocks = []
        for own in (
            ks[i : i + at_once] for ks in alike.values() for i in range(0, len(ks), at_once)
        ):
            most, pairs = max(len(splits[k][1]) for k in own), [splits[k] for k in own]
            rows = [np.r_[a[classes[a].argsort(stable=True)], np.resize(b, most)] for a, b in pairs]
            index = torch.from_numpy(np.stack(rows, 1))
            self._blocks.append((own, Block(index.to(x.device), y[index[:-most]].to(x.device))))

    @torch.no_grad()
    @full_precision
    def outputs(self, pipelines: Sequence[Pipeline]) -> list[list[Tensor] | None]:
        """Return each one's output for each fold's tested trials, in float64 on the CPU.

        It is None for a pipeline that fails or draws random numbers, which is left to a plain fit.
        """
        start = _Value(self._x, True, Context(None, None, self._n_classes))
        source, families = _Node(self._identity, lambda _: start), dict[Any, list[int]]()
        for k, pipeline in enumerate(pipelines):
            last = pipeline[-1]
            is_logistic = isinstance(last, Unbuilt) and last.recipe.cls is LogisticRegression
            key = k
            if is_logistic and isinstance(last, Unbuilt) and len(pipeline) > 1:
                others = {
                    name: value for name, value in last.recipe.arguments.items() if name != "C"
                }
                key = self._node(pipeline, source, len(pipeline) - 1).key, repr(others)  # type: ignore[assignment]
            families.setdefault(key, []).append(k)
        found: dict[int, list[Tensor]] = {}
        for members in families.values():
            with torch.random.fork_rng(devices=[]):
                state = torch.get_rng_state()
                try:
                    each = self._family([pipelines[k] for k in members], source)
                except (InputError, RuntimeError):
                    continue
                if state.equal(torch.get_rng_state()):
                    found |= zip(members, each, strict=True)
        return [found.get(k) for k in range(len(pipelines))]

    def _family(self, pipelines: list[Pipeline], source: _Node) -> list[list[Tensor]]:
        """Evaluate pipelines that differ in nothing but the last stage's ``C``."""
        found: list[dict[int, Tensor]] = [{} for _ in pipelines]
        recipes = [getattr(pipeline[-1], "recipe", None) for pipeline in pipelines]
        for own, block in self._blocks:
            tested: Any = None
            if recipes[0] and recipes[0].cls is LogisticRegression:
                stages = [LogisticRegression(**recipe.arguments) for recipe in recipes if recipe]
                features = self._node(pipelines[0], source, len(pipelines[0]) - 1).value(block)
                values = [stage.C for stage in stages]
                tested = logistic_at_once(stages[0], values, _by_fold(features, block), block)
            if tested is None:
                whole = (self._node(pipeline, source).value(block) for pipeline in pipelines)
                tested = [_by_fold(value, block)[block.n_train :] for value in whole]
            for each, output in zip(found, tested, strict=True):
                output = output.cpu().double()
                each |= {k: output[: len(self._splits[k][1]), place] for place, k in enumerate(own)}
        return [[each[k] for k in range(len(self._splits))] for each in found]

    def _node(self, module: nn.Module, before: _Node, count: int | None = None) -> _Node:
        """Describe its output, or that of a pipeline's first ``count`` stages."""
        if isinstance(module, Unbuilt):
            key = before.key, module.recipe.name, repr(module.recipe.arguments)
            return self._kept(key, lambda block: _fitted(module.recipe, before.value(block), block))
        assert isinstance(module, Container)
        if module.sfreq or module.channels:
            key = before.key, module.sfreq, repr(module.channels)  # type: ignore[assignment]
            before = _Node(key, partial(_within, module, before))
        if isinstance(module, Branches):
            parts = [self._node(branch, before) for branch in module.stages.values()]
            key = module.combine, *(part.key for part in parts)  # type: ignore[assignment]
            return self._kept(key, partial(_combined, module, parts))
        for stage in list(module.stages.values())[:count]:
            before = self._node(stage, before)
        return before

    def _kept(self, key: Any, compute: Callable[[Block], _Value]) -> _Node:
        return _Node(key, lambda b: self._memo.get((key, (key, id(b))), partial(compute, b)))


def _by_fold(value: _Value, block: Block) -> Tensor:
    return block.gathered(value.x) if value.is_shared else value.x


def _within(container: Container, before: _Node, block: Block) -> _Value:
    value = before.value(block)
    sfreq, channels = (
        container.sfreq or value.context.sfreq,
        container.channels or value.context.channels,
    )
    return value._replace(context=replace(value.context, sfreq=sfreq, channels=channels))


def _combined(branches: Branches, parts: list[_Node], block: Block) -> _Value:
    values = [part.value(block) for part in parts]
    context = values[0].context if branches.combine == "sum" else values[0].context.without_signal()
    if all(value.is_shared for value in values):
        return _Value(branches._combine([value.x for value in values]), True, context)
    joined = branches._combine([_by_fold(value, block).flatten(0, 1) for value in values])
    return _Value(joined.unflatten(0, block.rows.shape), False, context)


def _fitted(recipe: Recipe, before: _Value, block: Block) -> _Value:
    x, is_shared, context = before
    arguments = infer_arguments(recipe.cls, recipe.arguments, x if is_shared else x[:, 0], context)

    def built() -> nn.Module:
        return construct(recipe.name, recipe.cls, arguments).to(x.device, x.real.dtype).eval()

    after = context.after(stage := built())
    if not has_a_fit(stage):
        output = through(stage, [x if is_shared else x.flatten(0, 1)])
        return _Value(output if is_shared else output.unflatten(0, x.shape[:2]), is_shared, after)
    if (output := fitted_at_once(stage, x, is_shared, block)) is not None:
        return _Value(output, False, after)
    outputs = []
    for k, rows in enumerate(block.rows.T):
        own, order, stage = (
            x[rows] if is_shared else x[:, k],
            rows[: block.n_train].argsort(),
            built(),
        )
        fit_module(stage, own[order], block.y[order, k])
        outputs.append(through(stage, [own]))
    return _Value(torch.stack(outputs, 1), False, context.after(stage))
