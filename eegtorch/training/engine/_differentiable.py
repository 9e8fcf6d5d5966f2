"""A closed-form model's held-out logits, as a differentiable function of its settings."""

from collections.abc import Collection, Mapping
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor, nn
from torch.func import functional_call

from eegtorch._runtime.notices import ignoring_warnings
from eegtorch.classifiers import LogisticRegression
from eegtorch.classifiers.internal import in_span, reduced_logits
from eegtorch.core import Stage
from eegtorch.core.numerics.safe import divide, sqrt
from eegtorch.data import Trials
from eegtorch.errors import InputError
from eegtorch.filters import Butterworth
from eegtorch.models import BlockScale, Pipeline, Standardize
from eegtorch.models.internal import construct, keys_of, plain
from eegtorch.spatial import (
    ChannelWeights,
    Covariance,
    Locality,
    TangentSpace,
    covariance,
    riemannian_mean,
    upper_triangle,
)
from eegtorch.spatial.internal import log_map
from eegtorch.training.engine._cache import by_name
from eegtorch.training.tasks._classification import Classification

Offsets = Mapping[str, Tensor]  # by stage: the logarithms of the factors on its settings
# Each kind of setting, the stage that has it, and the deviation that is expected of its offsets.
KINDS: dict[str, tuple[type[nn.Module], float]] = {
    "bands": (Butterworth, 0.3),
    "shrinkage": (Covariance, 1.5),
    "locality": (Locality, 0.5),
    "channels": (ChannelWeights, 0.3),
    "penalty": (LogisticRegression, 2.0),
}
_WITHOUT_LABELS = TangentSpace, BlockScale, Standardize


class DifferentiableFit:
    """Runs a chain of stages on one person's trials, and cross-validates its logistic regression.

    The stages that are fitted without labels are fitted once, for all of the person's folds.

    Attributes:
        start: The offsets, all 0, that give the model's own settings.
        spreads: How far each is expected to move.
    """

    def __init__(
        self, stages: Any, trials: Trials, learn: Collection[str], device: torch.device
    ) -> None:
        if trials.regression or trials.y.ndim > 1 or not isinstance(stages, Mapping | list):
            raise InputError(
                "settings are learnt for a model's config, and for classes of whole trials; pass "
                "prior.learn=[]"
            )
        self._recipes, self._n_classes = by_name(plain(stages)), len(trials.classes)
        few = Classification()._examples(trials.y.numpy(), 8)
        pipeline = Pipeline(self._recipes, sfreq=trials.sfreq, channels=trials.channels)
        with ignoring_warnings():
            self._stages = dict(pipeline.fit(x := trials.read(few), trials.y[few]).stages)
        self.start, self.spreads = dict[str, Tensor](), dict[str, float]()
        self._last, self._n_rows = list(self._stages)[-1], 0
        for name, stage in self._stages.items():
            _check_stage(name, stage, name == self._last)
            for cls, spread in (KINDS[kind] for kind in learn):
                if type(stage) is cls:
                    self.start[name] = self._made_learnable(name, x).double().to(device)
                    self.spreads[name] = spread
            x = stage(x).detach()
        for kind in learn:
            if not any(type(stage) is KINDS[kind][0] for stage in self._stages.values()):
                raise InputError(
                    f"prior.learn has {kind}, but the model has no {KINDS[kind][0].__name__}; "
                    "leave it out, or use model=weighted_tangent"
                )
        for stage in self._stages.values():
            stage.to(device, x.dtype).requires_grad_(False).eval()
        self._n_fixed = next(k for k, name in enumerate(self._stages) if name in self.start)

    def _made_learnable(self, name: str, x: Tensor) -> Tensor:
        stage = self._stages[name]
        if isinstance(stage, Butterworth | Locality):
            target, arguments = vars(stage)["_built_from"]
            self._stages[name] = construct(target, type(stage), arguments | {"learnable": True})
            return next(self._stages[name].parameters()).detach().clone()
        if isinstance(stage, ChannelWeights):
            self._n_rows = x.shape[-1]
            return torch.zeros(x.shape[-1] + (x.shape[-3] if x.ndim > 3 else 0))
        if isinstance(stage, Covariance) and not (
            isinstance(stage.shrinkage, float) and 0 < stage.shrinkage < 1
        ):
            raise InputError(
                f"stage {name} has shrinkage={stage.shrinkage}; to learn it, start it at a number "
                "between 0 and 1"
            )
        return torch.zeros(())

    @torch.no_grad()
    def fixed_part(self, x: Tensor) -> Tensor:
        """Pass one person's trials through the stages before the first setting that is learnt."""
        for stage in list(self._stages.values())[: self._n_fixed]:
            x = (stage.fit(x) if isinstance(stage, Stage) else stage)(x)
        return x

    def logits(self, offsets: Offsets, x: Tensor, y: Tensor, folds: Tensor) -> Tensor:
        """Return each trial's logits from a fit on the other folds; ``x`` is a fixed part's."""
        for name in list(self._stages)[self._n_fixed : -1]:
            x = _through(self._stages[name], offsets.get(name), x)
        x, head = x.double() - x.double().mean(0), self._stages[self._last]
        assert isinstance(head, LogisticRegression)
        if x.shape[1] > len(x):
            gram = x @ x.T
            gram = gram + gram.diagonal().mean().detach()  # the bias takes up a constant feature
            x = in_span(gram, gram[:1])[0]
        names, own = folds.unique(return_inverse=True)
        trains, classes = (names[:, None] != folds).to(x), F.one_hot(y, self._n_classes).to(x)
        if head.class_weight == "balanced":
            counts = trains @ classes
            trains = trains * (counts.mean(1, keepdim=True) / counts)[:, y]
        C = head.C * offsets.get(self._last, x.new_zeros(())).exp()[None]
        x = x.expand(len(names), -1, -1)
        found = reduced_logits(x, classes.expand(len(names), -1, -1), trains, x, C)[0]
        return found[own, torch.arange(len(y), device=x.device)]

    @torch.no_grad()
    def settings(self, offsets: Offsets) -> dict[str, dict[str, Any]]:
        """Return the arguments that these offsets give each stage."""
        return {
            name: _arguments(self._stages[name], own.cpu(), self._n_rows)
            for name, own in offsets.items()
        }

    def stages(self, offsets: Offsets) -> dict[str, Any]:
        """Return the model's config with those arguments."""
        own = self.settings(offsets)
        return {name: recipe | own.get(name, {}) for name, recipe in self._recipes.items()}


def _check_stage(name: str, stage: nn.Module, is_last: bool) -> None:
    is_fixed = type(stage) is nn.Flatten or getattr(type(stage), "fit", None) is Stage.fit
    is_known = (is_fixed and not keys_of(stage)) or type(stage) in _WITHOUT_LABELS
    if "_built_from" not in vars(stage) or not (
        type(stage) is LogisticRegression if is_last else is_known
    ):
        raise InputError(
            f"settings cannot be learnt through stage {name} ({type(stage).__name__}); use a chain "
            "of configs that ends in LogisticRegression and fits nothing else to the labels, such "
            "as model=weighted_tangent, or pass prior.learn=[]"
        )


def _through(stage: nn.Module, offset: Tensor | None, x: Tensor) -> Tensor:
    """Fit the stage on ``x`` and apply it, with gradients through both."""
    if isinstance(stage, TangentSpace):
        logs = log_map(x, riemannian_mean(x.movedim(0, -3)))
        return upper_triangle(logs) if stage.vectorize else logs
    if isinstance(stage, BlockScale):
        total = x.var(0, correction=0).sum(-1, keepdim=True)
        return divide(x - x.mean(0), sqrt(total * total.numel() / stage.variance))
    if isinstance(stage, Standardize):
        axes = {"feature": (0,), "channel": (0, -1), "all": tuple(range(x.ndim))}[stage.per]
        variance, mean = torch.var_mean(x, axes, correction=0, keepdim=True)
        return divide(x - mean, sqrt(variance))
    if offset is None:
        return stage.forward(x)
    if isinstance(stage, Covariance):
        amount, x = _shrinkage(stage, offset).to(x), covariance(x)
        level = x.diagonal(dim1=-2, dim2=-1).mean(-1, keepdim=True).expand(x.shape[:-1])
        return (1 - amount) * x + amount * level.diag_embed()
    if isinstance(stage, ChannelWeights):
        channels, bands = offset.to(x).exp().tensor_split([x.shape[-1]])
        weights = channels[:, None] * channels
        return stage.forward(x) * (weights * bands[:, None, None] if len(bands) else weights)
    found: Tensor = functional_call(stage, {next(stage.named_parameters())[0]: offset}, x)
    return found


def _shrinkage(stage: Covariance, offset: Tensor) -> Tensor:
    return (offset.new_tensor(stage.shrinkage).logit() + offset).sigmoid()


def _arguments(stage: Any, offset: Tensor, n_rows: int) -> dict[str, Any]:
    if isinstance(stage, Butterworth):
        bank = stage.bands
        edges = functional_call(bank, {"offset": offset}, ()).clamp(*bank._limits).T.tolist()
        sides = [
            [None if pair[k] is None else edge for pair, edge in zip(bank.pairs, own, strict=True)]
            for k, own in enumerate(edges)
        ]
        low, high = sides if bank.is_bank else (side[0] for side in sides)
        return {"low": low, "high": high}
    if isinstance(stage, Covariance):
        return {"shrinkage": float(_shrinkage(stage, offset))}
    if isinstance(stage, Locality):
        return {"radius": stage._initial * float(offset.exp())}
    if isinstance(stage, ChannelWeights):
        channels, bands = offset.exp().tensor_split([n_rows])
        found = {"weights": (channels * stage._weights.cpu()).tolist()}
        return found | (
            {"band_weights": (bands * stage._band_weights.cpu()).tolist()} if len(bands) else {}
        )
    return {"C": stage.C * float(offset.exp())}
