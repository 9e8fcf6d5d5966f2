"""Fit one stage of a container, whatever kind of module it is."""

import warnings

import torch
from torch import Tensor, nn

from eegtorch._torch_private import is_dropout_or_batch_norm
from eegtorch.core.stage import Stage, refilled

FIT_BATCH = 256  # trials passed through a stage at once while fitting


def succeeding(old: nn.Module, new: nn.Module) -> nn.Module:
    """``new``, with the parameter objects of the stage that it replaces in a second fit."""
    before = dict(old.named_parameters())
    for path, parameter in list(new.named_parameters()):
        if (kept := before.get(path)) is not None:
            for module in new.modules():  # a parameter may be tied to several places
                own = module.named_parameters(recurse=False, remove_duplicate=False)
                for key, held in list(own):
                    if held is parameter:
                        module.register_parameter(key, refilled(kept, parameter))
    return new


def has_a_fit(stage: nn.Module) -> bool:
    """Whether it, or a part of it, takes anything from a training set."""
    methods = (getattr(type(part), "fit", Stage.fit) for part in stage.modules())
    return "fit" in vars(stage) or any(method is not Stage.fit for method in methods)


def fit_module(stage: nn.Module, x: Tensor, y: Tensor | None, **keyed: object) -> None:
    """Also the stages within a plain ``nn.Sequential``, each on what reaches it."""
    if callable(fit := getattr(stage, "fit", None)):
        fit(x, y, **keyed) if has_a_fit(stage) else fit(x, y)
    elif isinstance(stage, nn.Sequential) and type(stage).forward is nn.Sequential.forward:
        fits = [any(callable(getattr(m, "fit", None)) for m in part.modules()) for part in stage]
        for place, part in enumerate(stage):
            fit_module(part, x, y)
            if not any(fits[place + 1 :]):
                return
            with torch.no_grad():
                x = torch.cat([part(batch) for batch in x.split(FIT_BATCH)])


def depends_on_mode(module: nn.Module) -> bool:
    """Whether it holds dropout or batch norm, which eval mode turns off."""
    return any(map(is_dropout_or_batch_norm, module.modules()))


def warn_of_eval_mode(grad: Tensor) -> None:
    """A hook for the output of a model that ``fit`` left in eval mode."""
    warnings.warn(
        "fit left the pipeline in eval mode, so its dropout is off and its batch norm is frozen; "
        "call train() before your training loop, or eval() if that is what you want",
        stacklevel=1,
    )
