"""Input for each public stage, and the little of its output that is kept."""

import numpy as np
import torch

CHANNELS = ["Fp1", "Fp2", "C3", "Cz", "C4", "Pz"]
SFREQ = 128.0
LABELS = torch.arange(16) % 2

CANNOT_BE_SAVED = {
    "core.Fitted": "a part of a stage",
    "core.Stage": "a base class",
    "simulate.Dynamics": "a base class",
    "models.Model": "what is saved",
    "training.Tuner": "it holds a model while that is tuned",
    "forward.BEM": "its surfaces are not plain data",
    "forward.FDM": "its volume is not plain data",
    "forward.FEM": "its volume is not plain data",
    "simulate.Network": "its neuron is not plain data",
}


def inputs():
    """Simulated, by NumPy's legacy generator, whose stream never changes."""
    draw = np.random.RandomState(0).standard_normal
    time = np.arange(384) / SFREQ
    x = (np.eye(6) + 0.3 * draw((6, 6))) @ draw((16, 6, 384)) ** 3 / 3
    x[1::2, 2] += 2 * np.sin(2 * np.pi * 11 * time)
    x[::3] += np.array([40, 40, 6, 6, 6, 2])[:, None] * np.exp(-(((time - 1.5) / 0.08) ** 2))
    x = 1e-5 * torch.from_numpy(x)
    factors = [np.abs(draw(shape)) for shape in ((16, 2), (6, 2), (4, 2), (5, 2))]
    tensors = np.einsum("nr,ir,jr,kr->nijk", *factors) + 0.02 * np.abs(draw((16, 6, 4, 5)))
    return {
        "signals": x,
        "bands": x.unflatten(-1, (3, 128)),
        "covariances": x @ x.mT / 384,
        "features": x.var(-1).log(),
        "channel features": 1e5 * x.unflatten(-1, (2, 192)).std(-1),
        "powers": x.square(),
        "tensors": torch.from_numpy(tensors),
        "quantities": x[:, :1].var(-1).log(),
        "frames": 1e5 * x.unflatten(-1, (3, 4, 32)).std(-1).transpose(1, 2),
        "drives": torch.from_numpy(0.1 * np.abs(draw((16, 2, 6)))),
    }


def answer(output):
    """Its shape, its norm and some of its values."""
    values = (torch.view_as_real(output) if output.is_complex() else output).detach().flatten()
    (places,) = (values.abs() > 1e-5 * values.abs().max()).nonzero().T  # some are mostly zeros
    places = places[torch.arange(min(16, len(places))) * 7919 % len(places)]
    kept = [float(f"{value:.9g}") for value in (values.norm(), *values[places])]
    return {"shape": list(output.shape), "norm": kept[0], "values": kept[1:]}


def attributes(stage):
    names = [*vars(stage), *stage._modules, *stage._parameters, *stage._buffers]
    return sorted(name for name in names if name[0] != "_" and name != "training")
