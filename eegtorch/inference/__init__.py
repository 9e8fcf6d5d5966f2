"""Apply a saved model to recordings."""

from eegtorch.inference._files import predict_files
from eegtorch.inference._prediction import Predictions, predict

__all__ = ["Predictions", "predict", "predict_files"]
