"""Check that a model's answers join from one window to the next."""

import warnings

import numpy as np

from eegtorch.data import Trials
from eegtorch.models import Model
from eegtorch.models.internal import keys_of, logits_of

_PAIRS, _LARGEST = 8, 0.02  # of a probability, or of a quantity's standard deviation


def warn_of_seams(model: Model, trials: Trials) -> None:
    """Compare neighbouring windows' answers for the first frame that the later one takes over."""
    framing, rows = model.windowing._framing(model.sfreq), max(trials._recordings(), key=len)
    joins = np.flatnonzero((np.diff(trials.onset[rows]) * trials.sfreq).round() == framing.hop)
    if not framing.margin or not len(joins := joins[:: 1 + len(joins) // _PAIRS]):
        return
    device, keys = next(iter(model.state_dict().values())).device, keys_of(model.pipeline)
    earlier, later = (
        model._answers(logits_of(model, trials.read(own), device, 1, **trials.keyed(keys, own)))
        for own in (rows[joins], rows[joins + 1])
    )
    jumps = (earlier[..., framing.middle.stop] - later[..., framing.middle.start]).abs()
    if (jump := float((jumps / (later.std((0, 2)) if model.regression else 1)).max())) > _LARGEST:
        warnings.warn(
            f"neighbouring windows differ by up to {jump:.2g} where their answers join; raise "
            "data.context to as far as the model looks, and keep the window less twice the context "
            "a multiple of its coarsest step",
            stacklevel=2,
        )
