"""Any model as a scikit-learn classifier."""

import copy
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import torch
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.validation import check_is_fitted
from torch import Tensor

from eegtorch._runtime.config import compose, resolved, typed
from eegtorch.core.channels import match_channels, standard_name
from eegtorch.data import Trials
from eegtorch.errors import InputError
from eegtorch.models import Model, Windowing
from eegtorch.models.internal import logits_of
from eegtorch.training.engine._fit import Fitter
from eegtorch.training.run._settings import Settings


class EEGClassifier(ClassifierMixin, BaseEstimator):  # type: ignore[misc]
    """Fits and tunes as ``eegtorch train`` does, on ``(trial, channel, time)`` or MNE ``Epochs``.

    Args:
        model: A shipped model's name; or stages, as a ``Pipeline`` takes them; or one module.
        sfreq: Of arrays, in hertz. ``Epochs`` bring their own, like ``channels``.
        channels: Names of an array's channels, for stages that need them.
        overrides: Options of ``eegtorch train``, such as ``["trainer.max_epochs=0"]``.

    Attributes:
        classes_: The labels, sorted.
        model_: The fitted :class:`~eegtorch.models.Model`, which can be saved.
    """

    def __init__(
        self,
        model: Any = "tangent",
        *,
        sfreq: float | None = None,
        channels: Sequence[str] | None = None,
        overrides: Sequence[str] = (),
    ) -> None:
        self.model, self.sfreq, self.channels, self.overrides = model, sfreq, channels, overrides

    def fit(self, X: Any, y: Any = None) -> Self:
        """``y`` may be any labels. For ``Epochs`` it defaults to their event codes."""
        x, sfreq, channels = _unpack(X)
        if (sfreq := sfreq or self.sfreq) is None:
            raise InputError(
                "an array does not say its rate; pass sfreq, or give Epochs (in MOABB, with "
                "return_epochs=True)"
            )
        labels = np.asarray(X.events[:, 2] if y is None and hasattr(X, "events") else y)
        if labels.shape != (len(x),):
            raise InputError(f"y has shape {labels.shape} for {len(x)} trials; give one label each")
        self.classes_, numbers = np.unique(labels, return_inverse=True)
        named = [f"model={self.model}"] if isinstance(self.model, str) else []
        settings = typed(
            Settings, resolved(compose("train", ["output=none", *named, *self.overrides]))
        )
        if settings.align or settings.init:
            raise InputError("align and init are for eegtorch train; leave them out of overrides")
        if not named:
            stages = copy.deepcopy(self.model)
            settings.model.stages = [stages] if isinstance(stages, torch.nn.Module) else stages
        duration, order = x.shape[-1] / sfreq, np.arange(len(x))
        trials = Trials(
            x=x,
            y=torch.from_numpy(numbers),
            subject=np.full(len(x), "subject"),
            run=np.full(len(x), "run"),
            onset=(order * duration).astype(float),
            event=order,
            channels=list(channels or self.channels or (f"ch{k + 1}" for k in range(x.shape[1]))),
            sfreq=float(sfreq),
            classes=[str(label) for label in self.classes_],
            windowing=Windowing(duration),
        )
        self.model_: Model = Fitter(trials, settings).fit_without_logs(order)
        self._device, self._named = settings.trainer.device, bool(channels or self.channels)
        return self

    def _logits(self, X: Any) -> Tensor:
        check_is_fitted(self)
        x, sfreq, channels = _unpack(X)
        if sfreq not in (None, self.model_.sfreq):
            raise InputError(
                f"the epochs have {sfreq:g} Hz, but the model {self.model_.sfreq:g}; resample them"
            )
        if channels and self._named:
            x = x[:, match_channels(self.model_.channels, channels)]
        return logits_of(self.model_, x, self._device, 256)

    def predict_proba(self, X: Any) -> np.ndarray:
        """``(trial, class)``."""
        return self._logits(X).softmax(-1).numpy()

    def decision_function(self, X: Any) -> np.ndarray:
        """The logits, or for two classes the second's log-odds."""
        logits = self._logits(X)
        return (logits.diff()[:, 0] if logits.shape[1] == 2 else logits).numpy()

    def predict(self, X: Any) -> np.ndarray:
        """The likeliest labels."""
        best = self._logits(X).argmax(-1).numpy()
        return self.classes_[best]


def _unpack(data: Any) -> tuple[Tensor, float | None, list[str] | None]:
    # scikit-learn's splits turn Epochs into a list of them, with one trial each.
    parts = data if isinstance(data, list) else [data]
    if parts and hasattr(parts[0], "info"):
        info = parts[0].info
        rows = [
            k
            for k, kind in enumerate(info.get_channel_types())
            if kind in ("eeg", "csd", "seeg", "ecog") and info.ch_names[k] not in info["bads"]
        ]
        if not rows:
            raise InputError("the epochs have no good EEG channel; set their channel types")
        x = np.concatenate([part.get_data(rows, verbose="error") for part in parts])
        return (
            torch.from_numpy(x).float(),
            info["sfreq"],
            [standard_name(info.ch_names[k]) for k in rows],
        )
    values = (
        data.detach().cpu().float()
        if isinstance(data, Tensor)
        else torch.from_numpy(np.array(data, np.float32))
    )
    if values.ndim != 3:
        raise InputError(
            f"X has shape {tuple(values.shape)}; give (trial, channel, time), or Epochs"
        )
    return values, None, None
