"""A model as a graph that runs without eegtorch."""

import torch

from eegtorch.errors import InputError
from eegtorch.models._model import Model


def export(model: Model) -> torch.export.ExportedProgram:
    """Trace ``(batch, channel, time)`` to logits, for any batch size, on the model's device.

    The channels and the length are fixed at the model's. ``torch.export.save`` writes the result.
    """
    like = next((t for t in model.state_dict().values() if t.is_floating_point()), torch.empty(0))
    shape = (3, len(model.channels), round(model.windowing.duration * model.sfreq))
    example, batch = (
        torch.zeros(shape, dtype=like.dtype, device=like.device),
        torch.export.Dim.DYNAMIC,
    )
    try:
        with torch.no_grad():
            return torch.export.export(model.eval(), (example,), dynamic_shapes=({0: batch},))
    except (RuntimeError, ValueError) as error:
        raise InputError(
            f"the model cannot be exported ({str(error).splitlines()[0]}); a stage whose shapes or "
            "loops depend on the values cannot be traced, so replace it"
        ) from error
