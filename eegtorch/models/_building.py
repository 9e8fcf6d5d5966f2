"""Turn a stage's name and arguments into a module, filling in what the data already says."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from torch import Tensor, nn

import eegtorch
from eegtorch._runtime.targets import locate
from eegtorch.errors import InputError, choices
from eegtorch.models._batch_keys import passed_on
from eegtorch.spatial import electrode_positions

_TRUSTED = ("eegtorch.", "torch.nn.", "braindecode.")


@dataclass(frozen=True)
class Context:
    """What is known about the signal that reaches a stage."""

    sfreq: float | None
    channels: Sequence[str] | None
    n_classes: int | None
    keyed: Mapping[str, Any] = field(default_factory=dict)  # of the training trials
    n_frames: int | None = None  # in a trial's target, if that is a series

    def after(self, stage: nn.Module) -> "Context":
        """The context of the next stage."""
        sfreq = getattr(stage, "output_sfreq", lambda same: same)(self.sfreq)
        channels = getattr(stage, "output_channels", lambda same: same)(self.channels)
        return replace(self, sfreq=sfreq, channels=channels, keyed=passed_on(stage, self.keyed))

    def through(self, module: nn.Module) -> "Context":
        """As :meth:`after`, for a fitted module that may hold other stages."""
        found: Context = getattr(module, "_after", lambda same: same.after(module))(self)
        return found

    def without_signal(self) -> "Context":
        """The context of features, which have no rate and no channels."""
        return replace(self, sfreq=None, channels=None)


def resolve(name: object, trusted: Sequence[str] | None = None) -> type[nn.Module]:
    """The module class with this dotted name.

    Args:
        name: Such as ``eegtorch.filters.Butterworth``.
        trusted: Packages or classes allowed besides eegtorch, ``torch.nn`` and braindecode.
            None allows all, which is for names that the user wrote, never for a file's.
    """
    if not isinstance(name, str) or "." not in name.strip(".") or name.startswith("."):
        raise InputError(f"{name!r} is not a class name such as eegtorch.filters.Butterworth")
    prefixes = ("",) if trusted is None else (*_TRUSTED, *(f"{item}." for item in trusted))
    # Checked before the import, because importing a module runs it.
    runs_a_script = trusted is not None and ".__" in name
    if runs_a_script or not f"{name}.".startswith(prefixes):
        raise InputError(
            f"stage class {name} is not from eegtorch, torch.nn or braindecode, and loading it "
            f"would run its code; if you trust it, pass trust=[{name.split('.')[0]!r}]"
        )
    found = locate(_public_name(name))
    if not (inspect.isclass(found) and issubclass(found, nn.Module)):
        raise InputError(f"{name} is not an nn.Module class, so it cannot be a stage")
    # A trusted module also holds whatever it imports.
    if name.startswith(_TRUSTED) and not f"{found.__module__}.{found.__name__}.".startswith(
        prefixes
    ):
        raise InputError(f"{name} is defined in {found.__module__}, which is not trusted")
    return found


def _public_name(name: str) -> str:
    """A model may name a public class by its private file, which may since have moved."""
    root, package, *private, attribute = [*name.split(".")[:-1], "", name.rpartition(".")[2]]
    if root == "eegtorch" and any(private) and package in eegtorch._SUBPACKAGES:
        return (
            f"eegtorch.{package}.{attribute}"
            if attribute in getattr(eegtorch, package).__all__
            else name
        )
    return name


def parameters_of(cls: type[nn.Module]) -> dict[str, inspect.Parameter]:
    """The constructor's parameters, without ``self``."""
    if cls.__init__ is nn.Module.__init__:
        return {}
    return dict(list(inspect.signature(cls.__init__).parameters.items())[1:])


def check_arguments(cls: type[nn.Module], arguments: Mapping[str, Any]) -> None:
    """Refuse an argument that the constructor does not take."""
    parameters = parameters_of(cls)
    if any(p.kind is p.VAR_KEYWORD for p in parameters.values()):
        return
    known = [name for name, p in parameters.items() if p.kind is not p.VAR_POSITIONAL]
    for name in arguments:
        if name not in known:
            remedy = choices(name, known) if known else "it takes none"
            raise InputError(f"{cls.__name__} has no argument {name}; {remedy}")


def infer_arguments(
    cls: type[nn.Module], given: Mapping[str, Any], x: Tensor, context: Context
) -> dict[str, Any]:
    """``given``, plus each argument that the class takes and the input ``x`` determines."""
    n_channels = x.shape[-2] if x.ndim > 2 else None
    known: dict[str, Any] = {
        "sfreq": context.sfreq,
        "channels": None if context.channels is None else list(context.channels),
        **dict.fromkeys(("n_channels", "n_chans"), n_channels),
        **dict.fromkeys(("n_times", "in_features", "n_features", "normalized_shape"), x.shape[-1]),
        **dict.fromkeys(("in_channels", "num_features", "num_channels"), x.shape[:2][-1]),
        **dict.fromkeys(("n_classes", "n_outputs", "out_features"), context.n_classes),
        "n_series": x.shape[1:-1].numel(),
        "pooling": context.n_frames and x.shape[-1] / context.n_frames,
    }
    parameters = parameters_of(cls)
    if "chs_info" in parameters and context.channels and len(context.channels) == n_channels:
        known["chs_info"] = _channel_records(context.channels)
    inferred = {k: v for k, v in known.items() if k in parameters and v is not None}
    arguments = inferred | dict(given)
    for name, parameter in parameters.items():
        required = parameter.default is parameter.empty
        variadic = parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
        if required and not variadic and name not in arguments:
            where = "to the stage or to Pipeline" if name in ("sfreq", "channels") else "to it"
            raise InputError(f"{cls.__name__} needs the argument {name}; give it {where}")
    return arguments


def _channel_records(channels: Sequence[str]) -> list[dict[str, Any]]:
    """The part of MNE's ``info["chs"]`` that braindecode's networks read."""
    positions = electrode_positions(channels).nan_to_num().tolist()
    return [
        {"ch_name": name, "kind": 2, "loc": [*position, *[0.0] * 9]}
        for name, position in zip(channels, positions, strict=True)
    ]


def construct(name: str, cls: type[nn.Module], arguments: Mapping[str, Any]) -> nn.Module:
    """Call the constructor, and note on the module how, so that it can be saved."""
    passed = dict(arguments)
    if passed.get("chs_info"):
        import numpy as np

        passed["chs_info"] = [ch | {"loc": np.array(ch["loc"])} for ch in passed["chs_info"]]
    module = cls(**passed)
    module.__dict__["_built_from"] = (name, dict(arguments))
    return module
