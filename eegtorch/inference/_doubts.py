"""Input on which a detector would stay silent, or raise alarms, for the wrong reason."""

from collections.abc import Iterator

from torch import Tensor

from eegtorch.filters.internal import Bands
from eegtorch.models import Model
from eegtorch.models.internal import WRONG_UNIT, amplitude_of

_FACTOR = 20  # a recording that is all seizure has up to ten times the usual amplitude


def doubts(model: Model, x: Tensor, sfreq: float) -> Iterator[str]:
    """Judge windows in the model's montage. Each doubt follows the recording's name."""
    live, wanted = int((x.amax(2) > x.amin(2)).any(0).sum()), len(model.channels)
    if 0 < 2 * live < wanted:
        yield (
            f"has a signal in only {live} of the model's {wanted} channels, so events may be missed"
        )
    banks = [part for part in model.modules() if isinstance(part, Bands)]
    edges = [high or model.sfreq / 2 for bank in banks for _, high in bank.pairs]
    if sfreq / 2 < 0.99 * (highest := max(edges, default=model.sfreq / 2)):
        yield (
            f"was sampled at {sfreq:g} Hz, and holds nothing above {sfreq / 2:g} Hz, but the model "
            f"reads up to {highest:g} Hz; events may be missed"
        )
    if model.amplitude and model.alignment is None and (found := amplitude_of(x)):
        ratio = found / model.amplitude
        if _FACTOR < max(ratio, 1 / ratio) < WRONG_UNIT:
            yield (
                f"has {ratio:.2g} times the amplitude that the model was fitted on, so its events "
                "are in doubt; check its gain, and whether it is scalp EEG"
            )
