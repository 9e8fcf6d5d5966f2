"""How a model is fitted and tuned, as plain dataclasses."""

from dataclasses import dataclass, field
from typing import Any

import torch

from eegtorch._runtime.devices import choose_device
from eegtorch.core.checks import check_choice, check_count, check_non_negative, check_positive
from eegtorch.core.numerics.hosting import exact_device
from eegtorch.errors import InputError
from eegtorch.models import Adaptation, Alignment
from eegtorch.training.augment._splicing import SpliceOptions

SETTINGS = ("bands", "shrinkage", "locality", "channels", "penalty")


@dataclass
class TrainerOptions:
    """The config's ``trainer`` group, whose file describes each option."""

    max_epochs: int | None = 30  # None: only a model without a closed form is trained
    epochs_on_request: int = 8
    batch_size: int = 32
    sample_size: int | None = None
    fit_memory: float = 0.25
    balanced_batches: bool = False
    balance_subjects: bool = False
    lr: float = 0.001
    weight_decay: float = 0.0
    gradient_clip_val: float | None = None
    class_weight: str | None = "balanced"
    validation_fraction: float = 0.2
    patience: int = 10
    refit: bool = True
    freeze: list[str] = field(default_factory=list)
    linear_probe: bool = False
    stage_lr: dict[str, Any] | None = None
    accelerator: str = "auto"
    devices: int = 1
    num_nodes: int = 1
    num_workers: int = 0
    prefetch_factor: int = 2
    compile: bool = False
    capture: bool = False
    precision: str = "32-true"
    progress: bool = True
    tensorboard: bool = False
    augment: dict[str, Any] = field(default_factory=dict)
    splices: SpliceOptions | None = None
    logger: Any = None
    callbacks: Any = None
    optimizer: Any = None
    scheduler: Any = None
    loss: Any = None
    strategy: Any = None
    others: dict[str, Any] = field(default_factory=dict)  # arguments of Lightning's Trainer

    def __post_init__(self) -> None:
        for name in ("batch_size", "patience", "devices", "num_nodes", "prefetch_factor"):
            check_count(f"trainer.{name}", getattr(self, name))
        for name in ("max_epochs", "epochs_on_request", "num_workers"):
            check_count(f"trainer.{name}", getattr(self, name) or 0, 0)
        if self.sample_size is not None:
            check_count("trainer.sample_size", self.sample_size, 4)
        check_positive("trainer.fit_memory", self.fit_memory)
        check_positive("trainer.lr", self.lr)
        for name, rate in (self.stage_lr or {}).items():
            check_positive(f"trainer.stage_lr.{name}", rate)
        check_non_negative("trainer.weight_decay", self.weight_decay)
        check_non_negative("trainer.gradient_clip_val", self.gradient_clip_val or 0)
        check_choice("trainer.class_weight", self.class_weight, ("balanced", None))
        precisions = "32-true", "32", "bf16-mixed", "16-mixed"
        check_choice("trainer.precision", self.precision, precisions)
        if not 0 <= self.validation_fraction <= 0.5:
            raise InputError(
                f"trainer.validation_fraction={self.validation_fraction:g} must be from 0 to 0.5"
            )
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

    @property
    def stops_early(self) -> bool:
        """Whether a part of each training set is needed for validation."""
        return bool(self.max_epochs and self.validation_fraction)

    @property
    def n_ranks(self) -> int:
        """The number of processes that train together."""
        return self.devices * self.num_nodes

    @property
    def device(self) -> torch.device:
        """The device for all but tuning. Fits need float64, so beside MPS it is the CPU."""
        return exact_device(self.tuning_device)

    @property
    def tuning_device(self) -> torch.device:
        """This process's device. It is looked for only here, as a login node may have no GPU."""
        device = choose_device("trainer.accelerator", self.accelerator)
        if device.type == "cuda" and self.devices > torch.cuda.device_count():
            raise InputError(
                f"trainer.devices={self.devices}, but there are {torch.cuda.device_count()} GPUs; "
                "lower it"
            )
        return device


@dataclass
class PersonalOptions:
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
class PriorOptions:
    """The ``prior`` section: which settings are learnt by the gradient of the held-out loss."""

    learn: list[str] = field(default_factory=list)
    source: str = "others"
    steps: int = 40
    lr: float = 0.1
    strength: float = 1.0
    guard: bool = True

    def __post_init__(self) -> None:
        for name in self.learn:
            check_choice("prior.learn", name, SETTINGS)
        check_choice("prior.source", self.source, ("others", "own"))
        check_count("prior.steps", self.steps)
        check_positive("prior.lr", self.lr)
        check_non_negative("prior.strength", self.strength)


@dataclass
class Options:
    """All that decides a fit, beside the model, the trials and the task."""

    trainer: TrainerOptions = field(default_factory=TrainerOptions)
    personal: PersonalOptions = field(default_factory=PersonalOptions)
    seed: int = 0
    alignment: Alignment | None = None
    adaptation: Adaptation | None = None  # a centre of () is found by each fit
    pretrain: bool = False  # on the other subjects, for a training set of one
    share: bool = True
    prior: PriorOptions | None = None
