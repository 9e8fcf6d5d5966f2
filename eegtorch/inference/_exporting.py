"""A model as one file that runs without eegtorch: ONNX, or a ``torch.export`` program."""

import copy
import dataclasses
import json
import os
import warnings
from pathlib import Path

import torch
from torch import Tensor, nn

from eegtorch._runtime.files import atomic, check_writable
from eegtorch.errors import InputError
from eegtorch.inference._adapting import refuse_whole_sessions
from eegtorch.models import Model
from eegtorch.models.internal import input_dtype, trace

_TOLERANCE = 1e-3


class _Probabilities(nn.Module):
    def __init__(self, model: Model, logits: bool) -> None:
        super().__init__()
        self.model, self.logits = model, logits

    def forward(self, x: Tensor) -> Tensor:
        x = self.model.windowing._corrected(x, self.model.sfreq)
        found = self.model(x, adapted=True) if self.model._adapts else self.model(x)
        return found if self.logits or not self.model.classes else self.model._answers(found)


def export_file(
    model: Model, path: str | os.PathLike[str], *, logits: bool = False, overwrite: bool = False
) -> None:
    """Write a model as an ONNX file or a ``torch.export`` program, which runs without eegtorch.

    The file maps ``(batch, channel, time)`` in volts to probabilities, ``(batch, class)``, for any
    batch size; a model that labels frames adds an axis for them. Before it is kept, it is run on
    noise and must agree with the model. Its metadata, under the key ``eegtorch``, is JSON with the
    channels, sampling rate, classes and windowing.

    Args:
        model: The fitted model. Its channels and window length are fixed in the file.
        path: The file to write. It ends in ``.onnx``, which needs the ``onnx`` extra, or in
            ``.pt2``.
        logits: Leave out the softmax, so that the file gives logits.
        overwrite: Replace a file that exists.
    """
    path = Path(path)
    if path.suffix not in (".onnx", ".pt2"):
        raise InputError(f"output={path} is of no known format; end it in .onnx or .pt2")
    if path.is_dir() or (path.exists() and not overwrite):
        raise InputError(f"{path} exists; choose another output, or pass overwrite=true")
    check_writable(path.parent)
    refuse_whole_sessions(model, "be exported")
    if model.alignment is not None:
        warnings.warn(
            "the file takes trials that are aligned already; multiply each person's by "
            "model.alignment.matrix of them",
            stacklevel=2,
        )
    if model._recentres:
        warnings.warn(
            "the file does not re-centre the scores; export it with logits=true, and shift each "
            "recording's logits to the mean under adaptation.centre in its metadata",
            stacklevel=2,
        )
    model = copy.deepcopy(model).cpu().eval()
    module, about = _Probabilities(model, logits).eval(), json.dumps(_about(model))
    shape = (5, len(model.channels), round(model.windowing.duration * model.sfreq))
    noise = torch.randn(shape, generator=torch.Generator().manual_seed(0))
    x = (model.amplitude or 1e-5) * noise.to(input_dtype(model))
    with atomic(path) as scratch, torch.no_grad():
        if path.suffix == ".onnx":
            from eegtorch.inference._onnx import run_onnx, write_onnx

            name = (
                "values"
                if model.regression or not model.classes
                else "logits"
                if logits
                else "probabilities"
            )
            write_onnx(module, model, scratch, name, about)
            found = run_onnx(scratch, x)
        else:
            program = trace(module, model)
            with scratch.open("wb") as stream:
                torch.export.save(program, stream, extra_files={"eegtorch": about})
            found = program.module()(x)
        found, expected = (model._answers(y) if logits else y for y in (found, module(x)))
        if model.regression or not model.classes:  # a quantity has a size of its own
            found, expected = (y / expected.abs().max().clamp(min=1e-30) for y in (found, expected))
        if not (error := float((found - expected).abs().max())) <= _TOLERANCE:
            raise InputError(
                f"the exported model's probabilities differ from the model's by {error:.2g}, so it "
                "was not kept; a stage does not trace faithfully, so replace it or try .pt2"
            )


def _about(model: Model) -> dict[str, object]:
    return {
        "channels": model.channels,
        "sfreq": model.sfreq,
        "classes": model.classes,
        "unit": "V",
        "windowing": dataclasses.asdict(model.windowing),
        "detection": model.detection and dataclasses.asdict(model.detection),
        **({"adaptation": dataclasses.asdict(model.adaptation)} if model.adaptation else {}),
        **({"regression": True} if model.regression else {}),
    }
