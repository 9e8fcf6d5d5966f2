"""Learning curves: their loss, and their best epoch."""

from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from eegtorch.models import Model

Curve = list[dict[str, float]]  # a row for each epoch; epoch 0 is the closed-form fit


class Fit(NamedTuple):
    """A model before and after gradient tuning, and how the tuning went."""

    untuned: Model
    tuned: Model
    epochs: int
    curve: Curve


def best_epoch(curve: Curve) -> int:
    """The first epoch with the lowest validation loss."""
    return int(min(curve, key=lambda row: row["val_loss"])["epoch"])


def weighted_loss(logits: Tensor, y: Tensor, class_weights: Tensor | None) -> Tensor:
    """Cross-entropy, averaged over trials and not over weights, so that batches add up.

    For a quantity it is the mean squared error, times the one weight.
    """
    logits = logits.to(torch.promote_types(logits.dtype, torch.float32))
    weights = None if class_weights is None else class_weights.to(logits)
    if logits.shape[-1] == 1 and y.is_floating_point():
        error = F.mse_loss(logits[:, 0], y.to(logits))
        return error if weights is None else error * weights[0]
    return F.cross_entropy(logits, y, weights, reduction="sum") / len(y)
