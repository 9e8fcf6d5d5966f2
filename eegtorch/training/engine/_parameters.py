"""What a fitted model has left to learn, and what it gives for some trials."""

import contextlib
from collections.abc import Iterator

from torch import Tensor, nn

from eegtorch.core import Stage
from eegtorch.data import Trials
from eegtorch.errors import InputError, choices
from eegtorch.models.internal import Container, keys_of, logits_of
from eegtorch.networks.internal import output_layers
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


def part_named(module: nn.Module, name: str, option: str) -> nn.Module:
    """Return a stage, or a module within one, by its dotted name."""
    for key in name.split("."):
        parts = dict((module.stages if isinstance(module, Container) else module).named_children())
        if key not in parts:
            raise InputError(f"{option} has {name}, but there is no {key}; {choices(key, parts)}")
        module = parts[key]
    return module


@contextlib.contextmanager
def frozen(pipeline: nn.Module, options: TrainerOptions) -> Iterator[None]:
    """Hold still what the options freeze: its weights, its batch norm and its dropout."""
    still = {
        m for name in options.freeze for m in part_named(pipeline, name, "trainer.freeze").modules()
    }
    if options.linear_probe:
        still |= {*pipeline.modules()} - {
            m for last in output_layers(pipeline) for m in last.modules()
        }
    weights = [p for module in still for p in module.parameters(recurse=False) if p.requires_grad]
    try:
        for module in still:
            module.training = False
        for weight in weights:
            weight.requires_grad_(False)
        if weights and not is_tunable(pipeline):
            raise InputError("every stage that could be tuned is frozen; shorten trainer.freeze")
        yield
    finally:
        for weight in weights:
            weight.requires_grad_(True)


def outputs(pipeline: nn.Module, trials: Trials, options: TrainerOptions) -> Tensor:
    """Run a pipeline on the trials in eval mode. The result is float64, on the CPU."""
    keyed = trials.keyed(keys_of(pipeline))
    return logits_of(pipeline, trials.x, options.device, options.batch_size, **keyed)
