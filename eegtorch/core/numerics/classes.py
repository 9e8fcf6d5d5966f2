"""Statistics by class, for stages that learn from labels."""

import torch
import torch.nn.functional as F
from torch import Tensor


def class_means(x: Tensor, y: Tensor, n_classes: int) -> Tensor:
    """The mean of ``x``, ``(trial, ...)``, within each class: ``(class, ...)``."""
    members = F.one_hot(y, n_classes).to(x.dtype)
    return torch.tensordot((members / members.sum(0)).T, x, 1)


def class_weights(y: Tensor, n_classes: int, rule: str | None) -> Tensor:
    """A weight for each class, which averages 1 over the trials. ``rule``: "balanced" or None."""
    counts = torch.bincount(y, minlength=n_classes).double()
    return len(y) / (n_classes * counts.clamp(min=1)) if rule else torch.ones_like(counts)
