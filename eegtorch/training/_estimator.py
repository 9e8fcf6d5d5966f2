"""Any model as a scikit-learn classifier or regressor."""

import copy
import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
import torch
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.utils.validation import check_is_fitted
from torch import Tensor

from eegtorch._runtime.config import resolved
from eegtorch._runtime.hydra_loader import compose
from eegtorch.core.channels import match_channels
from eegtorch.core.checks import check_targets
from eegtorch.data import Trials
from eegtorch.data.internal import good_eeg, is_epochs, trials_from_epochs
from eegtorch.errors import InputError
from eegtorch.models import Model, Windowing
from eegtorch.models.internal import amplitude_of, check_amplitude, keyed_batch, keys_of, logits_of
from eegtorch.training.engine._fit import fit
from eegtorch.training.engine._options import TrainerOptions
from eegtorch.training.run._causal import causal_stages
from eegtorch.training.run._loading import task_for
from eegtorch.training.run._loggers import FitLog
from eegtorch.training.run._settings import settings_from


class _Estimator(BaseEstimator):  # type: ignore[misc]
    def __init__(
        self,
        model: Any = "tangent",
        *,
        sfreq: float | None = None,
        channels: Sequence[str] | None = None,
        overrides: Sequence[str] = (),
    ) -> None:
        self.model, self.sfreq, self.channels, self.overrides = model, sfreq, channels, overrides

    def _fit(
        self, X: Any, targets: Callable[[Trials | None, int], tuple[Tensor, list[str]]]
    ) -> Self:
        """``targets`` makes ``y`` and the classes, from any epochs' trials and their number."""
        parts = _parts(X)
        epochs = trials_from_epochs(parts) if parts and is_epochs(parts[0]) else None
        x, sfreq, channels = (
            (epochs.read(), epochs.sfreq, epochs.channels) if epochs else _unpack(X)
        )
        if (sfreq := sfreq or self.sfreq) is None:
            raise InputError(
                "an array does not say its rate; pass sfreq, or give Epochs (in MOABB, with "
                "return_epochs=True)"
            )
        y, classes = targets(epochs, len(x))
        named = [f"model={self.model}"] if isinstance(self.model, str) else []
        settings = settings_from(resolved(compose("train", ["output=.", *named, *self.overrides])))
        if settings.align or settings.init or settings.recentre or settings.pretrain:
            raise InputError(
                "align, recentre, pretrain and init are for eegtorch train; leave them out of "
                "overrides"
            )
        if not named:
            stages = copy.deepcopy(self.model)
            settings.model.stages = [stages] if isinstance(stages, torch.nn.Module) else stages
            if settings.causal:
                settings.model.stages = causal_stages(settings.model.stages)
            # The default model's few epochs suit no network.
            if settings.trainer.max_epochs is None:
                usual = TrainerOptions()
                settings.trainer.epochs_on_request, settings.trainer.patience = (
                    usual.max_epochs or 0,
                    usual.patience,
                )
        duration, order = x.shape[-1] / sfreq, np.arange(len(x))
        trials = Trials(
            x=x,
            y=y,
            subject=np.full(len(x), "subject"),
            run=np.full(len(x), "run"),
            onset=(order * duration).astype(float),
            event=order,
            channels=list(channels or self.channels or (f"ch{k + 1}" for k in range(x.shape[1]))),
            sfreq=float(sfreq),
            classes=classes,
            windowing=Windowing(duration) if epochs is None else _streamable(epochs.windowing),
            regression=y.is_floating_point(),
        )
        trials = (task := task_for(trials, settings)).prepare(trials)
        with FitLog(settings, "fit") as log:
            self.model_: Model = fit(
                settings.trained, trials, task, settings.options, log.loggers
            ).tuned
        self.model_.amplitude = amplitude_of(x)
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
        known = [key for key in keys_of(self.model_.pipeline) if key in ("channels", "positions")]
        keyed = keyed_batch(known, [0.0] * len(x), self.model_.channels, {})
        check_amplitude(self.model_.amplitude, x, "X")
        return logits_of(self.model_, x, self._device, 256, **keyed)


class EEGClassifier(ClassifierMixin, _Estimator):  # type: ignore[misc]
    """A scikit-learn classifier that fits and tunes a model as ``eegtorch train`` does.

    It takes ``(trial, channel, time)`` in volts, or MNE ``Epochs``.

    Args:
        model: The name of a shipped model config, such as ``"tangent"``; or stages, as
            ``models.Pipeline`` takes them; or one module.
        sfreq: The sampling rate of arrays, in hertz. ``Epochs`` bring their own.
        channels: Names of an array's channels, for stages that need them. ``Epochs`` bring their
            own.
        overrides: Options of ``eegtorch train``, such as ``["trainer.max_epochs=0"]``.

    Attributes:
        classes_: The distinct labels, sorted.
        model_: The fitted ``models.Model``, which can be saved. After a fit on ``Epochs`` it has
            their event names, and cuts a recording as they were cut.

    Example:
        >>> from eegtorch import data, training
        >>> train = data.load_simulated(n_subjects=1, n_runs=2, effect=0.7)
        >>> test = data.load_simulated(n_subjects=1, n_runs=1, effect=0.7, seed=9)
        >>> classifier = training.EEGClassifier("csp_lda", sfreq=train.sfreq).fit(train.x, train.y)
        >>> classifier.predict_proba(test.x).shape
        (20, 2)
        >>> classifier.score(test.x, test.y) > 0.8
        True
    """

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit the model in closed form, and tune it if its options say so.

        Args:
            X: Volts, ``(trial, channel, time)``, as an array or a tensor; or MNE ``Epochs``.
            y: Labels of any kind, ``(trial,)``. For ``Epochs``, their event codes by default.
        """

        def targets(epochs: Trials | None, count: int) -> tuple[Tensor, list[str]]:
            codes = epochs and np.concatenate([part.events[:, 2] for part in _parts(X)])
            labels = _labels(codes if y is None else y, count)
            self.classes_, numbers = np.unique(labels, return_inverse=True)
            are_events = epochs is not None and np.array_equal(labels, codes)  # type: ignore[arg-type]
            names = epochs.classes if epochs and are_events else self.classes_
            return torch.from_numpy(numbers), [str(name) for name in names]

        return self._fit(X, targets)

    def predict_proba(self, X: Any) -> np.ndarray:
        """The probability of each class.

        Args:
            X: Volts, ``(trial, channel, time)``, as an array or a tensor; or MNE ``Epochs``.

        Returns:
            Probabilities in the order of ``classes_``, ``(trial, class)``.
        """
        return self._logits(X).softmax(-1).numpy()

    def decision_function(self, X: Any) -> np.ndarray:
        """The evidence for each class.

        Args:
            X: Volts, ``(trial, channel, time)``, as an array or a tensor; or MNE ``Epochs``.

        Returns:
            Logits, ``(trial, class)``; for two classes the second's log-odds, ``(trial,)``.
        """
        logits = self._logits(X)
        return (logits.diff()[:, 0] if logits.shape[1] == 2 else logits).numpy()

    def predict(self, X: Any) -> np.ndarray:
        """The most probable label of each trial.

        Args:
            X: Volts, ``(trial, channel, time)``, as an array or a tensor; or MNE ``Epochs``.

        Returns:
            Labels from ``classes_``, ``(trial,)``.
        """
        best = self._logits(X).argmax(-1).numpy()
        return self.classes_[best]


class EEGRegressor(RegressorMixin, _Estimator):  # type: ignore[misc]
    """A scikit-learn regressor that predicts a quantity, such as an age or a force.

    It fits and tunes as ``eegtorch train`` does, on ``(trial, channel, time)`` in volts or MNE
    ``Epochs``. A model that is made for classes is converted: its classifier becomes
    ``classifiers.Ridge``, ``spatial.CSP`` becomes ``spatial.SPoC``, and a network gets one output
    in the target's unit. Tuning lowers the squared error.

    Args:
        model: The name of a shipped model config, such as ``"tangent"``; or stages, as
            ``models.Pipeline`` takes them; or one module.
        sfreq: The sampling rate of arrays, in hertz. ``Epochs`` bring their own.
        channels: Names of an array's channels, for stages that need them. ``Epochs`` bring their
            own.
        overrides: Options of ``eegtorch train``, such as ``["trainer.max_epochs=0"]``.

    Attributes:
        model_: The fitted ``models.Model``, which can be saved.
    """

    def fit(self, X: Any, y: Any) -> Self:
        """Fit the model in closed form, and tune it if its options say so.

        Args:
            X: Volts, ``(trial, channel, time)``, as an array or a tensor; or MNE ``Epochs``.
            y: The quantity, ``(trial,)``. The name of a pandas column is kept in the model.
        """

        def targets(epochs: Trials | None, count: int) -> tuple[Tensor, list[str]]:
            try:
                values = torch.tensor(np.asarray(y.cpu() if isinstance(y, Tensor) else y, float))
            except (TypeError, ValueError) as error:
                raise InputError(
                    f"y must hold numbers ({error}); for classes use EEGClassifier"
                ) from error
            values = values[:, 0] if values.shape == (count, 1) else values
            return check_targets(torch.zeros(count), values), [
                str(getattr(y, "name", None) or "target")
            ]

        return self._fit(X, targets)

    def predict(self, X: Any) -> np.ndarray:
        """Predict the quantity.

        Args:
            X: Volts, ``(trial, channel, time)``, as an array or a tensor; or MNE ``Epochs``.

        Returns:
            The quantity in the unit of the training targets, ``(trial,)``.
        """
        return self._logits(X)[:, 0].numpy()


def _parts(X: Any) -> list[Any]:
    """scikit-learn's splits make a list of Epochs."""
    return X if isinstance(X, list) else [X]


def _labels(y: Any, n_trials: int) -> np.ndarray:
    labels = np.asarray(y.cpu() if isinstance(y, Tensor) else y)
    if labels.shape != (n_trials,):
        raise InputError(f"y has shape {labels.shape} for {n_trials} trials; give one label each")
    if labels.dtype.kind == "f" and not np.isfinite(labels).all():
        raise InputError("y holds NaN or infinity; leave out the trials that have no label")
    if labels.dtype.kind == "f" and (count := len(np.unique(labels))) > max(2, n_trials / 2):
        raise InputError(
            f"y has {count} different floats for {n_trials} trials, so it is a quantity and needs "
            "a regressor; use EEGRegressor, or if they are classes, give them as text"
        )
    return labels


def _streamable(windowing: Windowing) -> Windowing:
    """With a step, a model that is cut at cues also goes into a ``Stream`` as it is."""
    return dataclasses.replace(windowing, step=windowing.duration) if windowing.cues else windowing


def _unpack(data: Any) -> tuple[Tensor, float | None, list[str] | None]:
    parts = _parts(data)
    if parts and is_epochs(parts[0]):
        rows, names = good_eeg(info := parts[0].info)
        x = np.concatenate([part.get_data(rows, verbose="error") for part in parts])
        return (
            torch.from_numpy(x).float(),
            info["sfreq"],
            names,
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
