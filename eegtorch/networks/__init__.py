"""Neural networks for EEG, as stages of a pipeline.

:class:`UNet` gives features for every instant, from the waveform or from the :class:`LogEnvelope`
of a filter bank. :class:`Encoder` takes any channels with their positions, and is what
``eegtorch pretrain`` trains. Both give ``(trial, feature, time)``. End them with a
:class:`FrameHead` to label every frame, or with :class:`TimeMean` and a classifier to label a
trial. :class:`Braindecode` holds one of braindecode's networks, with its pretrained weights.
"""

from eegtorch.networks._braindecode import Braindecode
from eegtorch.networks._encoder import Encoder
from eegtorch.networks._heads import FrameHead, TimeMean
from eegtorch.networks._unet import LogEnvelope, UNet

__all__ = ["Braindecode", "Encoder", "FrameHead", "LogEnvelope", "TimeMean", "UNet"]
