"""The types and limits of the training options. Their defaults are in the YAML files."""

import importlib
import importlib.util
import inspect
from dataclasses import dataclass
from typing import Any

from eegtorch.core._checks import check_choice, check_count, check_non_negative, check_positive
from eegtorch.core._devices import choose_device
from eegtorch.epilepsy._events import rule_from
from eegtorch.errors import InputError, choices


@dataclass
class AugmentSettings:
    """The arguments of ``Augment``."""

    time_shift: float
    noise: float
    channel_dropout: float
    time_mask: float


@dataclass
class TrainerSettings:
    """The ``trainer`` group."""

    max_epochs: int
    batch_size: int
    sample_size: int | None
    lr: float
    weight_decay: float
    gradient_clip_val: float | None
    class_weight: str | None
    validation_fraction: float
    patience: int
    refit: bool
    accelerator: str
    devices: int
    precision: str
    progress: bool
    tensorboard: bool
    augment: AugmentSettings

    def __post_init__(self) -> None:
        check_count("trainer.max_epochs", self.max_epochs, 0)
        check_count("trainer.batch_size", self.batch_size)
        if self.sample_size is not None:
            check_count("trainer.sample_size", self.sample_size, 4)
        check_count("trainer.patience", self.patience)
        check_positive("trainer.lr", self.lr)
        check_non_negative("trainer.weight_decay", self.weight_decay)
        check_non_negative("trainer.gradient_clip_val", self.gradient_clip_val or 0)
        check_choice("trainer.class_weight", self.class_weight, ("balanced", None))
        check_choice(
            "trainer.precision", self.precision, ("32-true", "32", "bf16-mixed", "16-mixed")
        )
        device = choose_device("trainer.accelerator", self.accelerator)
        if self.precision == "16-mixed" and device.type == "cpu":
            self.precision = "bf16-mixed"  # Lightning's own fallback on a CPU
        if not 0 <= self.validation_fraction <= 0.5:
            raise InputError(
                f"trainer.validation_fraction={self.validation_fraction:g} must be from 0 to 0.5"
            )
        if self.devices != 1:
            raise InputError(
                f"trainer.devices={self.devices}, but training runs on one device; pass "
                "trainer.devices=1, and choose a GPU with trainer.accelerator=cuda:N"
            )
        if self.tensorboard and importlib.util.find_spec("tensorboard") is None:
            raise InputError("trainer.tensorboard=true needs TensorBoard; pip install tensorboard")


@dataclass
class ModelSettings:
    """The ``model`` group."""

    stages: Any


@dataclass
class Settings:
    """The whole config of ``eegtorch train``."""

    output: str
    seed: int
    overwrite: bool
    resume: bool
    shuffle_labels: bool
    band: dict[str, Any]
    detection: dict[str, Any]
    data: dict[str, Any]
    split: dict[str, Any]
    model: ModelSettings
    trainer: TrainerSettings

    def __post_init__(self) -> None:
        if not 0 <= self.seed < 2**32:
            raise InputError(f"seed={self.seed} must be from 0 to {2**32 - 1}")
        if self.overwrite and self.resume:
            raise InputError("overwrite=true and resume=true contradict each other; pass one")
        rule_from(self.detection)
        within = self.split.get("within_subject")
        if not isinstance(within, bool):
            raise InputError(f"split.within_subject={within} must be true or false")


def call_target(group: str, section: dict[str, Any], *leading: Any) -> Any:
    """Call the function that a config group names under ``_target_``, with its other keys."""
    arguments = dict(section)
    name = str(arguments.pop("_target_", None))
    module, _, attribute = name.rpartition(".")
    try:
        function = getattr(importlib.import_module(module), attribute)
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(
            f"{group}._target_={name} cannot be imported ({error}); name a function"
        ) from error
    signature = inspect.signature(function)
    try:
        signature.bind(*leading, **arguments)
    except TypeError as error:
        known = list(signature.parameters)[len(leading) :]
        unknown = next((key for key in arguments if key not in known), "")
        raise InputError(f"{group}: {error}; {choices(unknown, known)}") from error
    return function(*leading, **arguments)
