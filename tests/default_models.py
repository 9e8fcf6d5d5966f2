"""Each default model, fitted on noise."""

import torch

from eegtorch import models, training
from tests.compare import noise

# An experiment for each, and the channels, rate and seconds of trials that it takes.
SIZES = {
    "motor": (6, 128, 1),
    "motor_prior": (6, 128, 1),
    "demo": (3, 128, 0.4),
    "graz": (3, 128, 4),
    "errp": (4, 100, 1),
    "p300": (3, 128, 1),
    "ssvep": (3, 256, 2),
    "study": (3, 128, 4),
    "seizure": (2, 256, 4),
    "hospitals": (2, 96, 3),
    "hospitals_v2": (2, 96, 6),
    "bonn": (1, 256, 4),
    "cursor": (6, 128, 2),
    "ssmrp": (3, 128, 4),
    "readiness": (3, 128, 2),
    "readiness_real": (3, 100, 1),
    "spindles": (1, 100, 2),
}
CHANNELS = ["C3", "C4", "Cz", "Pz", "Fz", "F3"]


def default_model(experiment):
    """The pipeline, in eval mode on the CPU, and its trials."""
    n_channels, sfreq, seconds = SIZES[experiment]
    stages = training.compose_config([f"experiment={experiment}"]).model.stages
    x = 1e-5 * noise(32, n_channels, round(sfreq * seconds)).float()
    torch.manual_seed(0)
    model = models.Pipeline(stages, sfreq=sfreq, channels=CHANNELS[:n_channels])
    return model.fit(x, torch.arange(len(x)) % 2).eval(), x


def both_passes(call, model, x):
    """The logits, and then the gradients of all parameters as one vector, if there are any."""
    y, leaves = call(x), [one for one in model.parameters() if one.requires_grad]
    if not y.requires_grad:
        return [y]
    slopes = torch.autograd.grad(y[:, 0].sum(), leaves)
    return [y.detach(), torch.cat([slope.flatten() for slope in slopes])]
