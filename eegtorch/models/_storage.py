"""Saved models: ``model.json`` and ``weights.safetensors``, with no pickle in either."""

import dataclasses
import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import safetensors
import safetensors.torch
import torch

from eegtorch import __version__
from eegtorch._runtime.files import BUILTIN, atomic
from eegtorch.core.events import EventRule
from eegtorch.errors import InputError, MissingFileError, choices
from eegtorch.models._adaptation import Adaptation
from eegtorch.models._alignment import Alignment
from eegtorch.models._description import describe, rebuild
from eegtorch.models._model import Model, Windowing
from eegtorch.models._soundness import check_rate, check_values, no_larger_than

FORMAT_VERSION = 1
_DESCRIPTION, _WEIGHTS = "model.json", "weights.safetensors"
_SHIPPED = Path(__file__).parent / "builtin"


def save(model: Model, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Write a model to a folder, atomically.

    The folder holds ``model.json`` and ``weights.safetensors``, with no pickle in either.

    Args:
        model: A fitted :class:`Model`.
        path: The folder, which must be absent or empty.
        overwrite: Allow the folder to hold an earlier model, which is then replaced.
    """
    path = Path(path)
    if not isinstance(model, Model):
        raise InputError(
            f"model is a {type(model).__name__}; wrap it in eegtorch.models.Model, which holds "
            "its channels, rate and classes"
        )
    if path.is_file() or {file.name for file in path.glob("*")} - {_DESCRIPTION, _WEIGHTS}:
        raise InputError(f"{path} holds something other than a model; choose another path")
    if not overwrite and any(path.glob("*")):
        raise InputError(
            f"{path} already holds a model; choose another path or pass overwrite=True"
        )
    content = {
        "format_version": FORMAT_VERSION,
        "eegtorch_version": __version__,
        "channels": model.channels,
        "sfreq": model.sfreq,
        "classes": model.classes,
        "windowing": {
            **{k: getattr(model.windowing, k) for k in ("duration", "cues", "offset", "step")},
            **model.windowing._extras(),
        },
        "amplitude": model.amplitude,
        "derives_montage": model.derives_montage,
        "detection": model.detection and dataclasses.asdict(model.detection),
        "alignment": model.alignment and dataclasses.asdict(model.alignment),
        **({"alarm_rates": model.alarm_rates} if model.alarm_rates else {}),
        **({"adaptation": dataclasses.asdict(model.adaptation)} if model.adaptation else {}),
        **({"regression": True} if model.regression else {}),
        **({"missing_channels": model.missing_channels} if model.missing_channels else {}),
        "pipeline": describe(model.pipeline),
    }
    weights = stored_weights(model)
    try:  # better to fail now than on the day that the model is needed
        _assemble(content, weights, None)
    except (TypeError, RuntimeError) as error:
        raise InputError(
            f"the model cannot be saved, because its stages' arguments do not rebuild it "
            f"({error}); give such stages to the pipeline by _target_"
        ) from error
    with atomic(path) as folder:
        folder.mkdir()
        (folder / _DESCRIPTION).write_text(json.dumps(content, indent=2) + "\n", encoding="utf-8")
        (folder / _WEIGHTS).write_bytes(safetensors.torch.save(weights))


def stored_weights(model: Model) -> dict[str, torch.Tensor]:
    """Copies that safetensors accepts."""
    return {
        name: tensor.detach().cpu().clone(memory_format=torch.contiguous_format)
        for name, tensor in model.state_dict().items()
    }


def load(path: str | os.PathLike[str], *, trust: Sequence[str] = ()) -> Model:
    """Read a saved model.

    Args:
        path: The model's folder, or ``"builtin:seizure_v2"`` for a detector that eegtorch ships.
        trust: Names of your own packages, modules or classes that the model's stages may be
            imported from. Importing runs their code, so without this only classes of eegtorch,
            ``torch.nn`` and braindecode are imported.

    Returns:
        The model, on the CPU and in eval mode.

    Example:
        >>> from eegtorch import models
        >>> detector = models.load("builtin:seizure")
        >>> detector.classes, detector.channels[:2]
        (['bckg', 'sz'], ['Fp1-F7', 'F7-T7'])
        >>> models.save(detector, "my_copy")
        >>> models.load("my_copy").windowing == detector.windowing
        True
    """
    path = _folder(path)
    if not (path / _DESCRIPTION).is_file():
        inside = sorted([*path.glob(f"*/{_DESCRIPTION}"), *path.glob(f"models/*/{_DESCRIPTION}")])
        example = f"such as {inside[0].parent}" if inside else "which train writes under models/"
        raise MissingFileError(f"{path} holds no {_DESCRIPTION}; give a model's folder, {example}")
    try:
        content = json.loads((path / _DESCRIPTION).read_bytes())
        version = content["format_version"]
        if version != FORMAT_VERSION:
            raise InputError(
                f"it has format version {version}, but eegtorch {__version__} reads version "
                f"{FORMAT_VERSION}; upgrade eegtorch"
            )
        weights = safetensors.torch.load((path / _WEIGHTS).read_bytes())
        return _assemble(content, weights, [trust] if isinstance(trust, str) else list(trust))
    except InputError as error:
        raise InputError(f"the model in {path}: {error}") from error
    except (
        OSError,
        ValueError,
        LookupError,
        TypeError,
        RuntimeError,
        safetensors.SafetensorError,
    ) as error:
        raise InputError(
            f"the model in {path} is damaged ({type(error).__name__}: {error}); "
            "copy it again or train it again"
        ) from error


def _folder(path: str | os.PathLike[str]) -> Path:
    if (name := os.fspath(path).removeprefix(BUILTIN)) == os.fspath(path):
        return Path(path)
    shipped = [file.parent.name for file in _SHIPPED.glob(f"*/{_DESCRIPTION}")]
    if name not in shipped:
        if Path(path).exists():
            return Path(path)
        raise MissingFileError(f"eegtorch ships no model named {name}; {choices(name, shipped)}")
    return _SHIPPED / name


def _assemble(
    content: dict[str, Any], weights: dict[str, torch.Tensor], trusted: Sequence[str] | None
) -> Model:
    check_values(weights)
    # Networks draw initial weights when they are built.
    with torch.random.fork_rng(devices=[]), no_larger_than(weights):
        pipeline = rebuild(content["pipeline"], trusted)
    model = Model(
        pipeline,
        channels=content["channels"],
        sfreq=content["sfreq"],
        classes=content["classes"],
        windowing=Windowing(**content["windowing"]),
        derives_montage=content.get("derives_montage", False),
        detection=content.get("detection") and EventRule(**content["detection"]),
        alignment=content.get("alignment") and Alignment(**content["alignment"]),
        amplitude=content.get("amplitude"),
        alarm_rates=content.get("alarm_rates"),
        adaptation=content.get("adaptation") and Adaptation(**content["adaptation"]),
        regression=content.get("regression", False),
        missing_channels=content.get("missing_channels"),
    )
    check_rate(pipeline, model.sfreq)
    model.load_state_dict(weights, assign=True)  # assigning keeps the stored precision
    return model.eval()
