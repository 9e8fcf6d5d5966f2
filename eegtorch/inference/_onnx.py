"""From a traced model to ONNX, which has no eigensolver, linear solver or complex numbers."""

import contextlib
import logging
from collections.abc import Iterator
from pathlib import Path

import torch
from torch import Tensor, nn

from eegtorch._runtime.notices import ignoring_warnings
from eegtorch.core.numerics.products import products_only
from eegtorch.errors import InputError
from eegtorch.inference._real_graph import RealGraph
from eegtorch.models import Model
from eegtorch.models.internal import trace

try:
    import onnx
    import onnxruntime
    import onnxscript  # noqa: F401
except ImportError as error:
    raise ImportError(
        f'ONNX needs {error.name}; run pip install ".[onnx]" in the eegtorch checkout'
    ) from error


def write_onnx(module: nn.Module, model: Model, path: Path, output: str, about: str) -> None:
    """``module`` takes the input of ``model``."""
    with _quiet():
        with products_only():
            program = trace(module, model)
        try:
            written = torch.onnx.export(
                trace(RealGraph(program.module(check_guards=False)), model),
                input_names=["x"],
                output_names=[output],
                verbose=False,
                optimize=False,  # it takes a constant within 1e-8 of 0 for 0, and ours are in volts
            )
        except torch.onnx.OnnxExporterError as error:
            cause = str(error.__cause__ or error).strip().splitlines()[0][:200]
            raise InputError(
                f"a stage has no form in ONNX ({cause}); replace it, or export to .pt2"
            ) from error
    assert written is not None
    proto = written.model_proto
    _fix_casts(proto)
    for value in (*proto.graph.input, *proto.graph.output):
        value.type.tensor_type.shape.dim[0].dim_param = "batch"
    for node in proto.graph.node:  # stack traces, with the paths of this machine
        del node.metadata_props[:]
    onnx.helper.set_model_props(proto, {"eegtorch": about})
    path.write_bytes(proto.SerializeToString())


def _fix_casts(proto: "onnx.ModelProto") -> None:
    """Turn each ``CastLike`` into a ``Cast``. ONNX Runtime warns of those that it cannot fold."""
    graph = onnx.shape_inference.infer_shapes(proto).graph
    types = {v.name: v.type.tensor_type.elem_type for v in (*graph.input, *graph.value_info)}
    types |= {tensor.name: tensor.data_type for tensor in graph.initializer}
    for node in proto.graph.node:
        if node.op_type == "CastLike" and types.get(node.input[1]):
            node.op_type = "Cast"
            node.attribute.append(onnx.helper.make_attribute("to", types[node.input.pop()]))


def run_onnx(path: Path, x: Tensor) -> Tensor:
    """The file's output in ONNX Runtime."""
    options = onnxruntime.SessionOptions()
    options.log_severity_level = 3
    try:
        session = onnxruntime.InferenceSession(path.read_bytes(), options, ["CPUExecutionProvider"])
        return torch.from_numpy(session.run(None, {"x": x.numpy()})[0])
    except Exception as error:  # its errors share no base
        raise InputError(
            f"ONNX Runtime cannot run the model ({str(error)[:300]}); export to .pt2"
        ) from error


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    logger = logging.getLogger("torch.onnx")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with ignoring_warnings():
            yield
    finally:
        logger.setLevel(level)
