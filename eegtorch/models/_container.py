"""What pipelines, branches and ensembles share: named stages, built and fitted in turn."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import torch
from torch import Tensor, nn

from eegtorch.core import Stage, check_signal
from eegtorch.core.checks import check_training_set
from eegtorch.core.numerics.hosting import has_float64
from eegtorch.errors import InputError
from eegtorch.models._amplitude import amplitude_of
from eegtorch.models._batch_keys import asked_by, keys_of, rows_of
from eegtorch.models._building import Context, check_arguments, construct, infer_arguments, resolve
from eegtorch.models._fitting import (
    depends_on_mode,
    fit_module,
    has_a_fit,
    succeeding,
    warn_of_eval_mode,
)
from eegtorch.models._pieces import sample, through
from eegtorch.models._recipes import Recipe, Unbuilt, plain
from eegtorch.models._stage_errors import naming

Stages = Sequence[Any] | Mapping[str, Any]


class Container(Stage, ABC):
    """Named stages, some of them built when the container is fitted."""

    def __init__(self, stages: Stages, sfreq: float | None, channels: Sequence[str] | None) -> None:
        super().__init__()
        del self.__dict__["_constructed_with"]  # it would keep replaced stages alive
        self.sfreq, self.channels = sfreq, None if channels is None else list(channels)
        self.stages = nn.ModuleDict()
        self._mode_is_unchosen = False
        self._amplitude: float | None = None
        self._recipes: dict[str, Recipe] = {}
        # For a start from a saved model: what gives a new stage its weights, or None to keep it.
        self._inherited: dict[str, Callable[[nn.Module], object] | None] = {}
        if isinstance(stages, str) or not isinstance(stages, Sequence | Mapping):
            raise InputError(f"stages={stages!r} must be a list of stages, or a mapping by name")
        for key, item in stages.items() if isinstance(stages, Mapping) else enumerate(stages):
            if item is not None:
                self._add(str(key), item)
        if not self.stages:
            raise InputError(f"{type(self).__name__} has no stages; give at least one")

    def _add(self, name: str, item: Any) -> None:
        with naming(name):
            stage = _as_stage(item)
            if not name or "." in name or hasattr(self.stages, name):
                raise InputError("torch reserves this name or its dots; rename the stage")
        self.stages[name] = stage
        if isinstance(stage, Unbuilt):
            self._recipes[name] = stage.recipe

    def _arguments(self) -> dict[str, object]:
        """Those besides the stages that rebuild it."""
        return {"sfreq": self.sfreq, "channels": self.channels}

    def __getitem__(self, key: str | int) -> nn.Module:
        """A stage, by name or by position."""
        return list(self.stages.values())[key] if isinstance(key, int) else self.stages[key]

    def _after(self, context: Context) -> Context:
        """Return what is known of its output, once it is fitted."""
        return context.without_signal()

    def __len__(self) -> int:
        """The number of stages."""
        return len(self.stages)

    @property
    def batch_keys(self) -> tuple[str, ...]:  # type: ignore[override]
        """Those that any of its stages asks for."""
        return tuple(dict.fromkeys(k for stage in self.stages.values() for k in keys_of(stage)))

    def penalty(self) -> Tensor | float:
        """The sum of the stages' penalties."""
        penalties = (getattr(stage, "penalty", None) for stage in self.stages.values())
        return sum((penalty() for penalty in penalties if callable(penalty)), 0.0)

    def fit(self, x: Tensor, y: Tensor | None = None, **keyed: Any) -> Self:
        """Build and fit each stage on what reaches it from the training set.

        A stage given by ``_target_`` is built afresh. One given as a module keeps whatever its own
        ``fit`` does not set, such as tuned cut-offs.

        Args:
            x: Training input, ``(trial, ...)``.
            y: Class numbers from 0, or a quantity, ``(trial,)``. For a label in each frame it is
                ``(trial, frame)``, and for quantities in each ``(trial, quantity, frame)``.
            **keyed: What its ``batch_keys`` ask for, as ``data.Trials.keyed`` gives it.

        Returns:
            Itself, in eval mode.
        """
        self._fit_after(None, x, y, **keyed)
        self._amplitude = amplitude_of(x)
        self._mode_is_unchosen = depends_on_mode(self)
        return self

    def train(self, mode: bool = True) -> Self:
        """Set training or eval mode, as for any module. ``fit`` leaves it in eval mode.

        Args:
            mode: True for training mode, False for eval mode.
        """
        self._mode_is_unchosen = False
        return super().train(mode)

    def _watched(self, output: Tensor) -> Tensor:
        if self._mode_is_unchosen and output.requires_grad and not torch.compiler.is_compiling():
            output.register_hook(warn_of_eval_mode)
        return output

    def _save_to_state_dict(self, destination: Any, prefix: str, keep_vars: bool) -> None:
        """What the data decided of each stage goes in the metadata, so that the keys stay."""
        super()._save_to_state_dict(destination, prefix, keep_vars)
        if (metadata := getattr(destination, "_metadata", None)) is not None:
            built = {name: vars(self.stages[name]).get("_built_from") for name in self._recipes}
            metadata[prefix[:-1]]["arguments"] = {k: plain(v[1]) for k, v in built.items() if v}

    def _load_from_state_dict(self, state: Any, prefix: str, metadata: Any, *rest: Any) -> None:
        """First build the stages that wait for data."""
        for name, stage in list(self.stages.items()):
            if isinstance(stage, Unbuilt):
                (target, cls, given), stored = stage.recipe, metadata.get("arguments", {})
                with naming(name):
                    if name not in stored:
                        raise InputError(
                            "it is not built yet, and this state_dict lacks the metadata that "
                            "torch.save keeps; call fit on a few trials first, or use models.load"
                        )
                    built = construct(target, cls, stored[name] | given)
                self.stages[name] = built.train(self.training)
        super()._load_from_state_dict(state, prefix, metadata, *rest)

    def _fit_after(
        self, earlier: nn.Module | None, x: Tensor, y: Tensor | None, n_out: int = 0, **keyed: Any
    ) -> Tensor:
        """:meth:`fit`, returning the output for ``x``.

        ``earlier`` is the same model, fitted on some of these trials and on no others. A stage
        with a ``_fit_from`` method starts its iterations from its counterpart there. ``n_out`` is
        the number of classes, if ``y`` may lack some.
        """
        first = sample(x, None, fits=False)[0]  # all of them, unless they are deferred
        check_signal(first, axes=("trial", "time"), allow_complex=True)
        if not has_float64(first.device):
            raise InputError(
                f"{type(self).__name__}.fit needs float64, which {first.device.type} does not "
                "have; fit it on the CPU, and then move it"
            )
        check_training_set(first)
        y = None if y is None else torch.as_tensor(y, device=first.device)
        self.eval()
        context = Context(None, None, None, rows_of(keyed, slice(None), first.device))
        if y is not None:
            n_quantities = y.shape[1] if y.ndim == 3 else 1
            count = n_out or (n_quantities if y.is_floating_point() else int(y.max()) + 1)
            context = replace(context, n_classes=count, n_frames=y.shape[-1] * (y.ndim > 1) or None)
        return self._fit_within(x, y, context, earlier)[0]

    def _fit_within(
        self, x: Tensor, y: Tensor | None, outer: Context, earlier: nn.Module | None
    ) -> tuple[Tensor, Context]:
        sfreq, channels = self.sfreq or outer.sfreq, self.channels or outer.channels
        return self._fit_stages(x, y, replace(outer, sfreq=sfreq, channels=channels), earlier)

    @abstractmethod
    def _fit_stages(
        self, x: Tensor, y: Tensor | None, context: Context, earlier: nn.Module | None
    ) -> tuple[Tensor, Context]:
        """Fit every stage, and return the container's output and its context."""

    def _fit_stage(
        self, name: str, x: Tensor, y: Tensor | None, context: Context, earlier: nn.Module | None
    ) -> tuple[Tensor, Context]:
        with naming(name, x):
            if name in self._recipes:
                target, cls, given = self._recipes[name]
                first = sample(x, None, fits=False)[0]
                built = construct(target, cls, infer_arguments(cls, given, first, context))
                self.stages[name] = succeeding(
                    self.stages[name], built.to(first.device, first.real.dtype).eval()
                )
            stage = self.stages[name].to(x.device)
            if name in self._inherited:
                if (inherit := self._inherited.pop(name)) is None:
                    return through(stage, [x], asked_by(stage, context.keyed)), context.through(
                        stage
                    )
                inherit(stage)
            earlier = earlier[name] if isinstance(earlier, Container) else None
            if isinstance(stage, Container):
                return stage._fit_within(x, y, context, earlier)
            seen, labels, rows = sample(x, y, fits=has_a_fit(stage))
            keyed = asked_by(stage, context.keyed)
            # A subclass may have replaced ``fit``, so only a class's own method counts.
            if type(earlier) is type(stage) and "_fit_from" in vars(type(stage)):
                type(stage)._fit_from(stage, earlier, seen, labels)  # type: ignore[attr-defined]
            else:
                fit_module(stage, seen, labels, **rows_of(keyed, rows))
            del seen
            return through(stage, [x], keyed), context.after(stage)


def _as_stage(item: Any) -> nn.Module:
    if isinstance(item, nn.Module):
        return item
    if isinstance(item, Mapping) and "_target_" in item:
        arguments = plain(item)
        name = arguments.pop("_target_")
        cls = resolve(name)
        check_arguments(cls, arguments)
        if issubclass(cls, Container):
            nested = {k: item[k] for k in ("stages", "branches", "members") if k in item}
            return cls(**(arguments | nested))
        return Unbuilt(Recipe(name, cls, arguments))
    if isinstance(item, Mapping | Sequence) and not isinstance(item, str):
        return resolve("eegtorch.models.Pipeline")(item)  # by name, as it derives from Container
    raise InputError(
        f"{item!r} is not a stage; give a module, or a mapping with its class under _target_"
    )
