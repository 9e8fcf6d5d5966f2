"""The ballistocardiogram: what each heartbeat moves in the static field."""

import torch
import torch.nn.functional as F
from torch import Tensor

from eegtorch.core import check_signal, full_precision
from eegtorch.core.checks import check_choice, check_count, check_positive
from eegtorch.core.numerics.safe import centred, unit
from eegtorch.decomposition import infomax, pca
from eegtorch.fmri._epochs import Times, cut, event_samples, lay

_LEAD = 0.15  # of the usual interval, by which an epoch starts before its beat
_LONGEST = 1.3  # of it, that an epoch may last


@full_precision
def remove_pulse_artifact(
    x: Tensor,
    sfreq: float,
    beats: Times,
    *,
    method: str = "template",
    n_beats: int = 31,
    n_components: int = 3,
) -> Tensor:
    """Remove what is locked to the heart. Take the gradient artifact out first, and high-pass.

    Args:
        x: ``(..., channel, time)``.
        sfreq: Sampling rate in hertz.
        beats: Times of the R waves in seconds; see :func:`find_heartbeats`.
        method: ``"template"`` subtracts each channel's average over the nearest beats (Allen and
            others 1998). ``"svd"`` removes the leading spatial components of the average beat, and
            ``"ica"`` the independent components that are most locked to it. These two follow
            changes from beat to beat, and need many more channels than components.
        n_beats: In each template.
        n_components: To remove.
    """
    check_signal(x, axes=("channel", "time"))
    check_choice("method", method, ("template", "svd", "ica"))
    samples, period = event_samples("beats", beats, check_positive("sfreq", sfreq), x, 5)
    firsts, size = (samples - _LEAD * period).round().long(), round(_LONGEST * period)
    rows = centred(x)
    epochs, inside = cut(rows, firsts, size)
    # What follows the next epoch's start belongs to that beat.
    inside = inside & (
        torch.arange(size, device=x.device)
        < F.pad(firsts.diff(), (0, 1), value=round(period))[:, None]
    )
    epochs, weights = epochs * inside, inside.to(x.dtype)
    if method == "template":
        count = min(check_count("n_beats", n_beats, 2), len(firsts))
        first = (torch.arange(len(firsts), device=x.device) - count // 2).clamp(
            0, len(firsts) - count
        )

        def nearby(values: Tensor) -> Tensor:
            totals = F.pad(values.double().cumsum(-2), (0, 0, 1, 0))
            return (totals[..., first + count, :] - totals[..., first, :]).to(x.dtype)

        # Only long intervals reach the end of a template, and few beats are no average.
        templates = nearby(epochs) / nearby(weights).clamp(min=count / 4)
        return x - lay(templates, firsts, firsts, firsts + size, x.shape[-1])

    beat = (epochs.sum(-2) / weights.sum(0).clamp(min=1))[..., : round(period)]
    if method == "ica":
        found = infomax(x, tol=1e-3)
        locked = centred(found.unmixing @ beat).square().mean(-1)
        return found.remove(
            x, locked.argsort(descending=True).argsort() < check_count("n_components", n_components)
        )
    patterns = unit(pca(beat, n_components).mixing.mT).mT
    # The filters that pass these patterns and least else take less EEG than a projection would.
    whitening = pca(x).unmixing
    seen = whitening @ patterns
    return x - patterns @ (torch.linalg.pinv(seen, rtol=1e-6) @ whitening @ rows)
