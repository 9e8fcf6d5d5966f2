"""Apply a saved model to recordings."""

from eegtorch.inference._files import predict_files
from eegtorch.inference._prediction import Predictions, predict
from eegtorch.inference._stream import Stream

__all__ = ["Predictions", "Stream", "predict", "predict_files"]
