"""Start from a saved model for other classes, channels or lengths: keep what fits, and say so."""

import copy
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn

from eegtorch.classifiers import TargetScale
from eegtorch.data import Trials
from eegtorch.errors import InputError
from eegtorch.models import Model, Pipeline
from eegtorch.models.internal import Container, asked_by, construct, describe, keys_of
from eegtorch.networks.internal import copy_weights, output_layers
from eegtorch.training.engine._matching import has_same_answers, has_same_length
from eegtorch.training.engine._options import TrainerOptions
from eegtorch.training.engine._parameters import is_tunable, is_untrained
from eegtorch.training.tasks._task import Task

# Arguments that a pipeline infers, from a stage's input and from the targets.
_OF_THE_INPUT = ("n_times", "in_features", "n_features", "normalized_shape", "n_series", "pooling")
_OF_THE_TARGETS = ("n_classes", "n_outputs", "out_features")


class Transfer:
    """Which stages of a saved model serve trials that have its rate, and what replaces the others.

    Leading stages are kept for as long as they run on the trials. The rest are built and fitted
    anew, but a network among them keeps each weight whose shape is unchanged. The last layer is
    new if the targets are.

    Attributes:
        start: The saved model, for the trials' channels.
        is_whole: Whether all of it is kept.
    """

    def __init__(self, start: Model, trials: Trials, task: Task, options: TrainerOptions) -> None:
        self.start = start = _for_channels(start, list(trials.channels))
        old = start.pipeline
        self._old = dict(old.stages) if isinstance(old, Pipeline) else {"model": old}
        self._keeps_head = has_same_answers(trials, start) and not options.linear_probe
        self._heads = output_layers(old) if start.classes else []
        self._shares: dict[str, float] = {}
        n_running = len(self._old)
        if not has_same_length(trials, start):
            n_running = _count_running(list(self._old.values()), trials)
        self.is_whole = self._keeps_head and n_running == len(self._old)
        names = list(self._old)
        holders = [name for name in names if self._holds_head(self._old[name])]
        body = names[: names.index(holders[0])] if holders else names
        self._kept, self._new = names if self.is_whole else body[:n_running], dict[str, Any]()
        if self.is_whole:
            return
        has_frames, stands_alone = (
            bool(trials.windowing.frame),
            all(self._old[k] in self._heads for k in holders),
        )
        is_alike = (bool(start.windowing.frame), start.regression) == (
            has_frames,
            trials.regression,
        )
        needs_head = not holders or (stands_alone and not is_alike)
        if not needs_head and bool(start.windowing.frame) != has_frames:
            raise InputError(
                f"the model's stage {holders[0]} is a whole network for another kind of target, so "
                "its head cannot be exchanged; start from an encoder, or from model=unet"
            )
        rest = (body if needs_head else names)[len(self._kept) :]
        self._new = {name: self._recipe(self._old[name]) for name in rest}
        if needs_head:
            in_time = not start.classes or bool(start.windowing.frame)
            self._new["head"] = _head(has_frames, in_time, options.class_weight)
        self._new = task._stages(self._new)

    def pipeline(self, trials: Trials) -> Pipeline:
        """Return a pipeline whose next fit leaves the kept stages as they are."""
        stages = copy.deepcopy({name: self._old[name] for name in self._kept} | self._new)
        pipeline = Pipeline(stages, sfreq=trials.sfreq, channels=trials.channels)
        self._bequeath(self._old, pipeline, "")
        pipeline._inherited |= dict.fromkeys(self._kept)
        return pipeline

    def summary(self) -> str:
        """Say what is kept. The networks' shares are known once a pipeline has been fitted."""
        if self.is_whole:
            return "kept the whole model"
        partly = [f"{share:.0%} of {name}" for name, share in self._shares.items()]
        new = [name for name, stage in self._new.items() if stage and name not in self._shares]
        new += ["the last layer"] * (not self._keeps_head and not new)
        kept = ", ".join([*self._kept, *partly]) or "nothing"
        return f"kept {kept}" + f"; made anew {', '.join(new)}" * bool(new)

    def _holds_head(self, module: nn.Module) -> bool:
        return any(part in self._heads for part in module.modules())

    def _recipe(self, module: nn.Module) -> Any:
        if isinstance(module, TargetScale):  # the task adds one, if it needs one
            return None
        about = describe(module, defaults=False)
        if "stages" in about:
            inner = {name: self._recipe(part) for name, part in _parts(module).items()}
            if not isinstance(module, Container) or isinstance(module, Pipeline):
                return inner
            key = "branches" if "combine" in about["arguments"] else "members"
            return {"_target_": about["class"], **about["arguments"], key: inner}
        dropped = {*_OF_THE_INPUT, *_OF_THE_TARGETS * self._holds_head(module)}
        return {"_target_": about["class"]} | {
            k: v for k, v in about["arguments"].items() if k not in dropped
        }

    def _bequeath(self, old: dict[str, nn.Module], new: Container, prefix: str) -> None:
        for name in (name for name in new.stages if name in old):
            if isinstance(stage := new.stages[name], Container):
                if prefix or name not in self._kept:
                    self._bequeath(_parts(old[name]), stage, f"{prefix}{name}.")
            elif is_untrained(old[name]) and (self._keeps_head or old[name] not in self._heads):
                new._inherited[name] = partial(self._inherit, prefix + name, old[name])

    def _inherit(self, name: str, old: nn.Module, new: nn.Module) -> None:
        is_renewed = self._holds_head(old) and not self._keeps_head
        share = copy_weights(old.state_dict(), new, output_layers(new)[0] if is_renewed else None)
        if share:
            self._shares[name] = share


def check_start(start: Model, trials: Trials, task: Task, options: TrainerOptions) -> None:
    """Raise if training would give back the saved model unchanged."""
    if not Transfer(start, trials, task, options).is_whole:
        return
    if not is_tunable(start):
        raise InputError(
            "the model to start from has nothing to tune; train one with learnable stages"
        )
    if options.max_epochs == 0:
        raise InputError("init needs tuning, but trainer.max_epochs is 0; raise it")


def _parts(module: nn.Module) -> dict[str, nn.Module]:
    return dict((module.stages if isinstance(module, Container) else module).named_children())


def _head(has_frames: bool, in_time: bool, class_weight: str | None) -> dict[str, Any]:
    """Return a linear head. For whole trials it has a closed form, from which tuning starts."""
    if has_frames:
        return {"_target_": "eegtorch.networks.FrameHead"}
    return {
        "mean": {"_target_": "eegtorch.networks.TimeMean"} if in_time else None,
        "vector": {"_target_": "torch.nn.Flatten"},
        "scale": {"_target_": "eegtorch.models.Standardize"},
        "classifier": {
            "_target_": "eegtorch.classifiers.LogisticRegression",
            "C": 0.1,
            "class_weight": class_weight,
        },
    }


@torch.no_grad()
def _count_running(stages: list[nn.Module], trials: Trials) -> int:
    """Return how many of the leading stages take trials of this length."""
    x: Tensor = trials.read(slice(2))
    for count, stage in enumerate(stages):
        try:
            keyed = asked_by(stage, trials.keyed(keys_of(stage), slice(2)))
            x = copy.deepcopy(stage).cpu().eval()(x, **keyed)
        except (InputError, RuntimeError, ValueError, AssertionError):
            return count
    return len(stages)


def _for_channels(model: Model, channels: list[str]) -> Model:
    """Return a model that takes any channels with these as its own."""
    if not model._takes_any_channels or channels == model.channels:
        return model
    model = copy.deepcopy(model)
    model.channels = channels
    for pipeline in (part for part in list(model.modules()) if isinstance(part, Pipeline)):
        pipeline.channels = pipeline.channels and channels
        for name, stage in pipeline.stages.items():
            if getattr(stage, "_takes_any_channels", False) and not isinstance(stage, Pipeline):
                about = describe(stage, defaults=False)
                arguments = about["arguments"] | {"channels": channels}
                pipeline.stages[name] = construct(about["class"], type(stage), arguments).eval()
                pipeline.stages[name].load_state_dict(stage.state_dict(), assign=True)
    return model
