"""Stages in series and in parallel."""

from collections.abc import Sequence
from typing import Any, overload

import torch
from torch import Tensor, nn

from eegtorch.core.checks import check_choice
from eegtorch.errors import InputError
from eegtorch.models._batch_keys import Keyed, asked_by, passed_on
from eegtorch.models._building import Context
from eegtorch.models._container import Container, Stages
from eegtorch.models._fusion import is_watched, run_fused
from eegtorch.models._pieces import through


class Pipeline(Container):
    """Stages in series. Any ``nn.Module`` can be a stage.

    Index a pipeline by name or by position to get a stage. A slice, such as ``pipeline[:-1]`` or
    ``pipeline["filter":"classifier"]``, is a pipeline that shares those stages. Each entry of
    ``stages`` is one of:

    - a module;
    - a mapping with the class's dotted name under ``_target_`` and its arguments beside it. ``fit``
      builds this stage, and supplies its sizes, ``sfreq`` and ``channels``;
    - a further list or mapping of stages, which makes a nested pipeline;
    - None, which is skipped.

    Args:
        stages: The stages in order, as a list or as a mapping from their names.
        sfreq: Sampling rate of the input in hertz.
        channels: Names of the input's channels.

    Example:
        >>> from eegtorch import classifiers, data, filters, models, spatial
        >>> train = data.load_simulated(n_subjects=1, n_runs=2, effect=0.7)
        >>> test = data.load_simulated(n_subjects=1, n_runs=1, effect=0.7, seed=9)
        >>> band = filters.Butterworth(8, 30, train.sfreq)
        >>> model = models.Pipeline([band, spatial.CSP(), spatial.LogVariance(), classifiers.LDA()])
        >>> logits = model.fit(train.x, train.y)(test.x)
        >>> logits.shape, bool((logits.argmax(-1) == test.y).float().mean() > 0.8)
        (torch.Size([20, 2]), True)
    """

    def __init__(
        self, stages: Stages, *, sfreq: float | None = None, channels: Sequence[str] | None = None
    ) -> None:
        super().__init__(stages, sfreq, channels)

    @overload
    def __getitem__(self, key: str | int) -> nn.Module: ...
    @overload
    def __getitem__(self, key: slice) -> "Pipeline": ...
    def __getitem__(self, key: str | int | slice) -> nn.Module:
        """A stage, by name or by position; or a pipeline of a slice of them."""
        if not isinstance(key, slice):
            return super().__getitem__(key)
        names = list(self.stages)
        for end in (end for end in (key.start, key.stop) if isinstance(end, str)):
            check_choice("stage", end, names)
        start, stop = (
            names.index(end) if isinstance(end, str) else end for end in (key.start, key.stop)
        )
        chosen, context = names[start : stop : key.step], Context(self.sfreq, self.channels, None)
        for name in names[: names.index(chosen[0])] if chosen else ():
            context = context.through(self.stages[name])
        stages = {name: self.stages[name] for name in chosen}
        part = Pipeline(stages, sfreq=context.sfreq, channels=context.channels)
        part._recipes |= {name: self._recipes[name] for name in chosen if name in self._recipes}
        part.training = self.training
        return part

    @property
    def _takes_any_channels(self) -> bool:
        """Whether only filters come before a stage that takes any channels with their places."""
        stages = self.stages.values()
        rest = (one for one in stages if not type(one).__module__.startswith("eegtorch.filters"))
        return getattr(next(rest, None), "_takes_any_channels", False)

    def _after(self, context: Context) -> Context:
        for stage in self.stages.values():
            context = context.through(stage)
        return context

    def forward(self, x: Tensor, **keyed: Any) -> Tensor:
        """Pass ``x`` through each stage in turn.

        Args:
            x: The first stage's input, such as ``(trial, channel, time)``.
            **keyed: What its ``batch_keys`` ask for.

        Returns:
            The last stage's output.
        """
        return self._watched(_in_series(list(self.stages.values()), x, keyed))

    def _fit_stages(
        self, x: Tensor, y: Tensor | None, context: Context, earlier: nn.Module | None
    ) -> tuple[Tensor, Context]:
        for name in list(self.stages):
            x, context = self._fit_stage(name, x, y, context, earlier)
        return x, context


class Branches(Container):
    """Stages in parallel. Each gets the same input, and their outputs are combined.

    Args:
        branches: A list, or a mapping from names. Each branch is a module, a mapping with a class
            under ``_target_`` and its arguments, or a list or mapping of stages in series; see
            :class:`Pipeline`.
        combine: ``"concatenate"`` flattens each output to ``(trial, feature)`` and joins them;
            ``"sum"`` adds outputs of one shape, such as logits.
        sfreq: Sampling rate of the input in hertz, if no enclosing pipeline gives it.
        channels: Names of the input's channels, if no enclosing pipeline gives them.

    Example:
        The log-power of 3 channels in two bands makes 6 features.

        >>> import torch
        >>> from eegtorch import filters, models, spatial
        >>> mu = [filters.Butterworth(8, 13, 128.0), spatial.LogVariance()]
        >>> beta = [filters.Butterworth(13, 30, 128.0), spatial.LogVariance()]
        >>> x = torch.randn(10, 3, 256, generator=torch.Generator().manual_seed(0))
        >>> models.Branches({"mu": mu, "beta": beta})(x).shape
        torch.Size([10, 6])
    """

    def __init__(
        self,
        branches: Stages,
        *,
        combine: str = "concatenate",
        sfreq: float | None = None,
        channels: Sequence[str] | None = None,
    ) -> None:
        super().__init__(branches, sfreq, channels)
        check_choice("combine", combine, ("concatenate", "sum"))
        self.combine = combine

    def _arguments(self) -> dict[str, object]:
        return super()._arguments() | {"combine": self.combine}

    def forward(self, x: Tensor, **keyed: Any) -> Tensor:
        """Run every branch on ``x``, and combine the outputs.

        Args:
            x: The input of every branch, ``(trial, ...)``.
            **keyed: What its ``batch_keys`` ask for.

        Returns:
            ``(trial, feature)`` if concatenated, or one branch's shape if summed.
        """
        outputs = [branch(x, **asked_by(branch, keyed)) for branch in self.stages.values()]
        return self._watched(self._combine(outputs))

    def _combine(self, outputs: list[Tensor]) -> Tensor:
        if self.combine == "concatenate":
            return torch.cat([output.unsqueeze(-1).flatten(1) for output in outputs], -1)
        if any(output.shape != outputs[0].shape for output in outputs):
            shapes = ", ".join(str(tuple(output.shape)) for output in outputs)
            raise InputError(
                f"combine='sum' needs outputs of one shape, but the branches give {shapes}; "
                "end each alike, or pass combine='concatenate'"
            )
        return torch.stack(outputs).sum(0)

    def _fit_stages(
        self, x: Tensor, y: Tensor | None, context: Context, earlier: nn.Module | None
    ) -> tuple[Tensor, Context]:
        results = [self._fit_stage(name, x, y, context, earlier) for name in list(self.stages)]
        after = results[0][1] if self.combine == "sum" else context.without_signal()
        return through(lambda *each: self._combine(list(each)), [x for x, _ in results]), after


def _in_series(stages: list[nn.Module], x: Tensor, keyed: Keyed) -> Tensor:
    while stages:
        if len(stages) > 2 and (fused := _first_three(stages, x, keyed)) is not None:
            x, stages = fused, stages[3:]
        else:
            x = stages[0](x, **asked_by(stages[0], keyed))
            keyed, stages = passed_on(stages[0], keyed), stages[1:]
    return x


def _first_three(stages: list[nn.Module], x: Tensor, keyed: Keyed) -> Tensor | None:
    """Their output, if one kernel can do the first two and the start of the third."""
    third = stages[2]
    if type(third) is not Branches:
        outputs = run_fused(stages[:2], [third], x)
        return None if outputs is None else outputs[0]
    branches = list(third.stages.values())
    chains = [list(b.stages.values()) if type(b) is Pipeline else [b] for b in branches]
    if any(map(is_watched, (third, *branches))):
        return None
    outputs = run_fused(stages[:2], [chain[0] for chain in chains], x)
    if outputs is None:
        return None
    return third._combine(
        [_in_series(c[1:], y, keyed) for c, y in zip(chains, outputs, strict=True)]
    )
