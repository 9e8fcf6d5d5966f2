"""What a fitted model has left to learn, and what it gives for some trials."""

from torch import Tensor, nn

from eegtorch.core import Stage
from eegtorch.data import Trials
from eegtorch.models.internal import keys_of, logits_of
from eegtorch.training.engine._options import TrainerOptions


def is_tunable(module: nn.Module) -> bool:
    """Return whether it has something that a gradient can move."""
    return any(parameter.requires_grad for parameter in module.parameters())


def is_untrained(module: nn.Module) -> bool:
    """Return whether it has parameters that no closed-form fit sets, as a network has.

    eegtorch's own parameters start at their classical values. Another module's count as set only
    if that module has a ``fit``.
    """
    return any(
        not type(part).__module__.startswith("eegtorch.")
        and getattr(type(part), "fit", Stage.fit) is Stage.fit
        and any(parameter.requires_grad for parameter in part.parameters(recurse=False))
        for part in module.modules()
    )


def outputs(pipeline: nn.Module, trials: Trials, options: TrainerOptions) -> Tensor:
    """Run a pipeline on the trials in eval mode. The result is float64, on the CPU."""
    keyed = trials.keyed(keys_of(pipeline))
    return logits_of(pipeline, trials.x, options.device, options.batch_size, **keyed)
