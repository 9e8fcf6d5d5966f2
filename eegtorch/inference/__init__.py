"""Apply a saved model to recordings and live streams, or export it."""

from eegtorch.inference._channels import event_channels
from eegtorch.inference._exporting import export_file
from eegtorch.inference._files import predict_files
from eegtorch.inference._live import Decision, stream_lsl
from eegtorch.inference._prediction import Predictions, predict
from eegtorch.inference._stream import Stream

__all__ = [
    "Decision",
    "Predictions",
    "Stream",
    "event_channels",
    "export_file",
    "predict",
    "predict_files",
    "stream_lsl",
]
