"""Sources that a minimum norm must give back exactly."""

import torch

from eegtorch import forward
from tests.compare import noise


def visible_sources(channels):
    """Their places, their moments ``(source, 3, time)`` and their simulated EEG.

    They are sums of the electrodes' lead fields, so no part of them is silent, and no smaller
    sources give the same EEG.
    """
    surfaces, _ = forward.template_head(2)
    places = forward.cortical_sources(surfaces[0], depth=0.012).positions
    places = places[places[:, 2] > 0.02]
    electrodes = forward.template_electrodes(channels)
    gain = forward.bem_gain(surfaces, [0.3, 0.006, 0.3], electrodes, places)
    weights = 1e-10 * noise(len(channels), 40)
    sources = torch.einsum("esk,et->skt", gain, weights - weights.mean(0))
    return places, sources, torch.einsum("esk,skt->et", gain, sources)
