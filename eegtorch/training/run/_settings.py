"""The config of ``eegtorch train`` as dataclasses, and what it asks of the engine."""

import importlib.util
import inspect
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, TypeVar

from eegtorch._runtime.config import typed
from eegtorch.core.checks import check_choice, check_count, check_non_negative, check_positive
from eegtorch.core.events import rule_from
from eegtorch.errors import InputError, choices
from eegtorch.launch import Launcher
from eegtorch.models import Adaptation, Alignment, Model, load
from eegtorch.models.internal import MODES
from eegtorch.training._compat import SUGGESTED_TUNING
from eegtorch.training.engine._options import Options, PersonalOptions, PriorOptions, TrainerOptions
from eegtorch.training.run._causal import causal_stages

T = TypeVar("T")
# The options under ``trainer`` that say how to tune, and so ask for it: ours, and Lightning's.
_OF_TUNING = (
    *("lr", "weight_decay", "gradient_clip_val", "batch_size", "balanced_batches", "patience"),
    *("validation_fraction", "refit", "optimizer", "scheduler", "loss", "freeze", "stage_lr"),
)
_OF_LIGHTNING = (
    *("accumulate_grad_batches", "gradient_clip_algorithm", "max_steps", "max_time", "min_"),
    *("limit_train", "limit_val", "check_val", "val_check", "overfit_batches"),
)


@dataclass
class ModelSettings:
    """The ``model`` group."""

    stages: Any
    tuning: dict[str, Any] | None = None  # its own values under trainer, which ask for no tuning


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
    bci: bool | None = None

    def __post_init__(self) -> None:
        for count in self.calibration or ():
            check_count("report.calibration", count, 0)
        check_non_negative("report.pause", self.pause or 0)
        if self.flash_interval is not None:
            check_positive("report.flash_interval", self.flash_interval)
        if any(not isinstance(w, list) or len(w) != 2 for w in self.windows or []):
            raise InputError(f"report.windows={self.windows} must hold [start, end] pairs")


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
    trainer: TrainerOptions
    trust: list[str] = field(default_factory=list)
    causal: bool = False
    alarms_per_hour: float | None = None
    inner_folds: int = 5
    recentre: bool = False
    adaptation: str | None = None
    pretrain: bool = False
    personal: PersonalOptions = field(default_factory=PersonalOptions)
    prior: PriorOptions = field(default_factory=PriorOptions)
    task: Any = None
    given: list[str] = field(default_factory=list)
    origin = ""  # what the model took from saved weights, once the plan has tried it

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
        if self.prior.learn and (self.init or self.pretrain or not within):
            raise InputError(
                "prior.learn is for a new model of each subject; use a split within subjects and "
                "neither init nor pretrain, or pass prior.learn=[]"
            )
        if self.trainer.tensorboard and importlib.util.find_spec("tensorboard") is None:
            raise InputError("trainer.tensorboard=true needs TensorBoard; pip install tensorboard")
        if self.causal and self.init is None:
            self.model.stages = causal_stages(self.model.stages)
        if self.trainer.max_epochs is None and self._asks_for_tuning():
            self.trainer.max_epochs = self.trainer.epochs_on_request

    def _asks_for_tuning(self) -> bool:
        trainer = self.trainer
        suggested = SUGGESTED_TUNING if self.model.tuning is None else [self.model.tuning]
        usual = [replace(TrainerOptions(), **one) for one in suggested]
        is_usual = any(all(getattr(trainer, k) == getattr(u, k) for k in _OF_TUNING) for u in usual)
        others = [value for key, value in trainer.others.items() if key.startswith(_OF_LIGHTNING)]
        return any([self.init, not is_usual, trainer.splices, *trainer.augment.values(), *others])

    @property
    def is_partly_new(self) -> bool:
        """Whether only some of the model comes from saved weights."""
        return self.origin not in ("", "kept the whole model")

    @cached_property
    def start(self) -> Model | None:
        """The saved model that ``init`` names."""
        return None if self.init is None else load(self.init, trust=self.trust)

    @property
    def trained(self) -> Any:
        """What the engine is given: that model, or else the stages."""
        return self.start or self.model.stages

    @property
    def options(self) -> Options:
        """The engine's options. A model given by ``init`` keeps its own adaptation."""
        alignment = (
            None
            if self.align is None
            else Alignment(self.align, self.band["low"], self.band["high"])
        )
        adaptation = None  # any alignment is then by the subject's other recordings
        if self.recentre or (self.align and self.adaptation):
            mode = "running" if self.causal else self.adaptation or "recording"
            adaptation = Adaptation(mode, () if self.recentre else None)
        if self.start is not None:
            alignment, adaptation = self.start.alignment, self.start.adaptation
        pretrains = self.pretrain and self.split["within_subject"]  # or there are no others
        rest = (
            alignment,
            adaptation,
            pretrains,
            self.share,
            self.prior if self.prior.learn else None,
        )
        return Options(self.trainer, self.personal, self.seed, *rest)


def settings_from(content: dict[str, Any]) -> Settings:
    """Check a resolved config of ``eegtorch train``."""
    return with_trainer(Settings, content)


def with_trainer(schema: type[T], content: dict[str, Any]) -> T:
    """Check a resolved config. Keys under ``trainer`` that are not ours go to Lightning."""
    if not isinstance(trainer := content.get("trainer"), dict):
        return typed(schema, content)
    ours = [one.name for one in fields(TrainerOptions) if one.name != "others"]
    if others := {key: value for key, value in trainer.items() if key not in ours}:
        from lightning import Trainer

        known = list(dict.fromkeys([*ours, *inspect.signature(Trainer).parameters]))
        for key in others:
            if key not in known:
                raise InputError(f"trainer.{key} is not an option; {choices(key, known)}")
    own = {key: value for key, value in trainer.items() if key in ours}
    return typed(schema, content | {"trainer": own | {"others": others}})
