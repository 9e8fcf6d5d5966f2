"""Apply a saved model to recordings and live streams, or export it.

Start with :func:`predict`, which takes a model from ``models.load`` and one recording, and returns
the class probabilities of each cue or window as :class:`Predictions`. :func:`predict_files` does
the same for a folder of files, and writes tables, which :func:`score_files` scores by another rule
or against other references. For EEG that is still arriving, push chunks into
a :class:`Stream`, or let :func:`stream_lsl` read them from Lab Streaming Layer. :func:`export_file`
writes a model as one file that runs without eegtorch. :func:`embed` and :func:`embed_files` give a
model's features in place of its answers.
"""

from eegtorch.inference._channels import event_channels
from eegtorch.inference._embedding import Embeddings, embed, embed_files
from eegtorch.inference._exporting import export_file
from eegtorch.inference._files import predict_files
from eegtorch.inference._live import Decision, stream_lsl
from eegtorch.inference._prediction import Predictions, predict
from eegtorch.inference._rescoring import score_files
from eegtorch.inference._stream import Stream

__all__ = [
    "Decision",
    "Embeddings",
    "Predictions",
    "Stream",
    "embed",
    "embed_files",
    "event_channels",
    "export_file",
    "predict",
    "predict_files",
    "score_files",
    "stream_lsl",
]
