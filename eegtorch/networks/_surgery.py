"""Find a model's head, take it off, and carry weights from one network to another."""

import copy
import threading
from collections.abc import Mapping

import torch
from torch import Tensor, nn

from eegtorch.classifiers import TargetScale
from eegtorch.errors import InputError
from eegtorch.models import Ensemble, Pipeline
from eegtorch.networks._heads import FrameHead


def output_layers(module: nn.Module) -> list[nn.Module]:
    """Return the layers that turn its features into answers: one, or one for each member."""
    if isinstance(module, Pipeline | nn.Sequential):
        stages = module.stages.values() if isinstance(module, Pipeline) else module
        found = (output_layers(stage) for stage in reversed(list(stages)))
        return next(filter(None, found), [])
    if isinstance(module, Ensemble):
        return [layer for member in module.stages.values() for layer in output_layers(member)]
    if isinstance(module, TargetScale) or not module.state_dict():
        return []
    if isinstance(module, FrameHead) or type(module).__module__.startswith("eegtorch.classifiers"):
        return [module]
    parts = list(module.modules())
    for part in parts:  # braindecode's name for it
        if (
            isinstance(final := getattr(part, "final_layer", None), nn.Module)
            and final.state_dict()
        ):
            return [final]
    layers = [part for part in parts if isinstance(part, nn.Linear | nn.Conv1d | nn.Conv2d)]
    return [layers[-1] if layers else module]


class _Features(nn.Module):
    """Gives what reaches a pipeline's output layers. Several threads may call it at once."""

    def __init__(self, pipeline: nn.Module, has_head: bool) -> None:
        super().__init__()
        self.pipeline, self.batch_keys = pipeline, getattr(pipeline, "batch_keys", ())
        self._takes_any_channels = getattr(pipeline, "_takes_any_channels", False)
        self._seen: dict[int, list[Tensor]] = {}
        if not (layers := output_layers(pipeline) if has_head else []) and has_head:
            raise InputError("the model has no layer with weights, so it has no features to give")
        for layer in layers:
            layer.register_forward_pre_hook(self._note)

    def _note(self, layer: nn.Module, given: tuple[Tensor, ...]) -> None:
        x = given[0].mean(-1) if isinstance(layer, FrameHead) else given[0]
        self._seen[threading.get_ident()].append(x)

    def forward(self, x: Tensor, **keyed: object) -> Tensor:
        seen = self._seen[threading.get_ident()] = []
        output = self.pipeline(x, **keyed)
        seen = seen or [output.mean(-1) if output.ndim > 2 else output]
        return torch.cat([part.reshape(len(x), -1) for part in seen], 1)


def without_head(pipeline: nn.Module, has_head: bool) -> nn.Module:
    """Return a copy that gives ``(trial, feature)``: its head's input, or its own mean output."""
    return _Features(copy.deepcopy(pipeline), has_head)


def copy_weights(
    source: Mapping[str, Tensor], target: nn.Module, skipped: nn.Module | None
) -> float:
    """Copy the tensors that fit, but for those of ``skipped``. Return their share of the rest."""
    left_out = (
        set() if skipped is None else set(map(id, skipped.state_dict(keep_vars=True).values()))
    )
    own = {k: v for k, v in target.state_dict(keep_vars=True).items() if id(v) not in left_out}
    fitting = {k: source[k] for k, v in own.items() if k in source and source[k].shape == v.shape}
    target.load_state_dict(fitting, strict=False)
    return sum(v.numel() for v in fitting.values()) / max(1, sum(v.numel() for v in own.values()))
