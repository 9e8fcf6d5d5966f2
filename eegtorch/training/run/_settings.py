"""The types and limits of the training options. Their defaults are in the YAML files."""

import importlib
import importlib.util
import inspect
from dataclasses import dataclass, field, fields
from typing import Any

import torch

from eegtorch._runtime.config import typed
from eegtorch._runtime.devices import choose_device
from eegtorch.core.checks import check_choice, check_count, check_non_negative, check_positive
from eegtorch.core.events import rule_from
from eegtorch.core.numerics.hosting import exact_device
from eegtorch.errors import InputError, choices
from eegtorch.launch import Launcher
from eegtorch.models import Alignment
from eegtorch.models.internal import MODES
from eegtorch.training.run._causal import causal_stages
from eegtorch.training.run._shipped import with_epochs


@dataclass
class AugmentSettings:
    """The arguments of ``Augment``."""

    time_shift: float
    noise: float
    channel_dropout: float
    time_mask: float
    gain: float = 0.0
    polarity: float = 0.0
    mirror: float = 0.0
    tilt: float = 0.0
    stretch: float = 0.0
    background: float = 0.0
    amplify: float = 0.0
    artifacts: float = 0.0
    discharges: float = 0.0
    recombine: int = 0
    mixup: float = 0.0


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
    num_nodes: int
    compile: bool
    precision: str
    progress: bool
    tensorboard: bool
    augment: AugmentSettings
    balanced_batches: bool = False
    balance_subjects: bool = False
    epochs_on_request: int = 8
    fit_memory: float = 0.25
    capture: bool = False
    logger: Any = None
    callbacks: Any = None
    optimizer: Any = None
    scheduler: Any = None
    loss: Any = None
    strategy: Any = None
    others: dict[str, Any] = field(default_factory=dict)  # arguments of Lightning's Trainer

    def __post_init__(self) -> None:
        check_count("trainer.max_epochs", self.max_epochs, 0)
        check_count("trainer.batch_size", self.batch_size)
        if self.sample_size is not None:
            check_count("trainer.sample_size", self.sample_size, 4)
        check_positive("trainer.fit_memory", self.fit_memory)
        check_count("trainer.patience", self.patience)
        check_positive("trainer.lr", self.lr)
        check_non_negative("trainer.weight_decay", self.weight_decay)
        check_non_negative("trainer.gradient_clip_val", self.gradient_clip_val or 0)
        check_choice("trainer.class_weight", self.class_weight, ("balanced", None))
        check_choice(
            "trainer.precision", self.precision, ("32-true", "32", "bf16-mixed", "16-mixed")
        )
        if not 0 <= self.validation_fraction <= 0.5:
            raise InputError(
                f"trainer.validation_fraction={self.validation_fraction:g} must be from 0 to 0.5"
            )
        check_count("trainer.devices", self.devices)
        check_count("trainer.num_nodes", self.num_nodes)
        if self.n_ranks > 1 and self.batch_size < 2 * self.n_ranks:
            raise InputError(
                f"trainer.batch_size={self.batch_size} is divided among {self.n_ranks} processes; "
                f"make it at least {2 * self.n_ranks}"
            )
        if self.n_ranks > 1 and self.accelerator == "mps":
            raise InputError("trainer.accelerator=mps is one GPU; pass trainer.devices=1")
        if self.n_ranks > 1 and ":" in self.accelerator:
            raise InputError(
                f"trainer.accelerator={self.accelerator} is one GPU for {self.n_ranks} processes; "
                "pass cuda, and choose the GPUs with CUDA_VISIBLE_DEVICES"
            )
        if self.capture and (self.compile or self.n_ranks > 1):
            raise InputError(
                "trainer.capture is for one process without trainer.compile; leave one of them out"
            )
        if self.tensorboard and importlib.util.find_spec("tensorboard") is None:
            raise InputError("trainer.tensorboard=true needs TensorBoard; pip install tensorboard")

    @property
    def n_ranks(self) -> int:
        """The processes that train together."""
        return self.devices * self.num_nodes

    @property
    def device(self) -> torch.device:
        """For all but tuning. Closed-form fits need float64, so beside MPS it is the CPU."""
        return exact_device(self.tuning_device)

    @property
    def tuning_device(self) -> torch.device:
        """Of this process. It is looked for only here, as a login node may have no GPU."""
        device = choose_device("trainer.accelerator", self.accelerator)
        if device.type == "cuda" and self.devices > torch.cuda.device_count():
            raise InputError(
                f"trainer.devices={self.devices}, but there are {torch.cuda.device_count()} GPUs; "
                "lower it"
            )
        return device


@dataclass
class ModelSettings:
    """The ``model`` group."""

    stages: Any


@dataclass
class ReportSettings:
    """The ``report`` section."""

    pause: float | None
    flash_interval: float | None
    averages: bool
    windows: list[Any] | None
    electrodes: dict[str, list[str] | None] | None
    calibration: list[int] | None = None
    relevance: bool = True

    def __post_init__(self) -> None:
        for count in self.calibration or ():
            check_count("report.calibration", count, 0)
        check_non_negative("report.pause", self.pause or 0)
        if self.flash_interval is not None:
            check_positive("report.flash_interval", self.flash_interval)
        if any(not isinstance(w, list) or len(w) != 2 for w in self.windows or []):
            raise InputError(f"report.windows={self.windows} must hold [start, end] pairs")


@dataclass
class PersonalSettings:
    """The ``personal`` section: how a model of other people is adapted to one."""

    spread: float = 1.0
    epochs: int | None = None
    lr: float | None = None

    def __post_init__(self) -> None:
        check_non_negative("personal.spread", self.spread)
        check_count("personal.epochs", self.epochs or 0, 0)
        if self.lr is not None:
            check_positive("personal.lr", self.lr)


@dataclass
class Settings:
    """The whole config of ``eegtorch train``."""

    output: str
    seed: int
    overwrite: bool
    resume: bool
    shuffle_labels: bool
    workers: int
    share: bool
    launcher: Launcher
    flicker: list[float]
    align: str | None
    init: str | None
    report: ReportSettings
    band: dict[str, Any]
    detection: dict[str, Any]
    data: dict[str, Any]
    split: dict[str, Any]
    model: ModelSettings
    trainer: TrainerSettings
    trust: list[str] = field(default_factory=list)
    causal: bool = False
    alarms_per_hour: float | None = None
    inner_folds: int = 5
    recentre: bool = False
    adaptation: str | None = None
    pretrain: bool = False
    personal: PersonalSettings = field(default_factory=PersonalSettings)

    def __post_init__(self) -> None:
        if not 0 <= self.seed < 2**32:
            raise InputError(f"seed={self.seed} must be from 0 to {2**32 - 1}")
        if self.overwrite and self.resume:
            raise InputError("overwrite=true and resume=true contradict each other; pass one")
        check_count("workers", self.workers)
        rule_from(self.detection)
        check_non_negative("alarms_per_hour", self.alarms_per_hour or 0)
        check_count("inner_folds", self.inner_folds, 2)
        within = self.split.get("within_subject")
        if not isinstance(within, bool):
            raise InputError(f"split.within_subject={within} must be true or false")
        check_choice("align", self.align, ("euclidean", "riemann", None))
        check_choice("adaptation", self.adaptation, (*MODES, None))
        if self.init is not None and (self.align or self.recentre or self.pretrain):
            raise InputError(
                "a model given by init is trained already and keeps its own alignment; leave align "
                "out, or pass align=null recentre=false pretrain=false"
            )
        if self.causal and self.init is None:
            self.model.stages = causal_stages(self.model.stages)

    @property
    def pretrains(self) -> bool:
        """One model for everyone has no others to learn from first."""
        return self.pretrain and self.split["within_subject"]

    @property
    def mode(self) -> str | None:
        """Of the adaptation. With None, any alignment is by the subject's other recordings."""
        if not (self.recentre or (self.align and self.adaptation)):
            return None
        return "running" if self.causal else self.adaptation or "recording"

    @property
    def alignment(self) -> Alignment | None:
        """Within the band that the shipped models use."""
        return (
            None
            if self.align is None
            else Alignment(self.align, self.band["low"], self.band["high"])
        )


def settings_from(content: dict[str, Any]) -> Settings:
    """Those of a resolved config. Keys under ``trainer`` that are not ours go to Lightning."""
    trainer = content.get("trainer")
    if not isinstance(trainer, dict):
        return typed(Settings, content)
    trainer = with_epochs(content)["trainer"]
    ours = [one.name for one in fields(TrainerSettings) if one.name != "others"]
    if others := {key: value for key, value in trainer.items() if key not in ours}:
        from lightning import Trainer

        known = list(dict.fromkeys([*ours, *inspect.signature(Trainer).parameters]))
        for key in others:
            if key not in known:
                raise InputError(f"trainer.{key} is not an option; {choices(key, known)}")
    own = {key: value for key, value in trainer.items() if key in ours}
    return typed(Settings, content | {"trainer": own | {"others": others}})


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
