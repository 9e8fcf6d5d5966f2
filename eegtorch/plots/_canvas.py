"""What all plots share."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from torch import Tensor

from eegtorch.errors import InputError


def canvas(width: float = 3.8, height: float = 3.3) -> tuple[Figure, Axes]:
    """A figure of that many inches, with one set of axes."""
    figure = Figure(figsize=(width, height), layout="constrained")
    axes = figure.add_subplot()
    axes.spines[["top", "right"]].set_visible(False)
    return figure, axes


def as_array(values: Any) -> np.ndarray:
    """A NumPy array, also from a tensor with a gradient or on a GPU."""
    return np.asarray(values.detach().cpu() if isinstance(values, Tensor) else values)


def check_shape(name: str, values: np.ndarray, /, **sizes: int) -> None:
    """Require these axes, of these sizes."""
    if values.shape != tuple(sizes.values()):
        wanted = ", ".join(f"{axis}: {size}" for axis, size in sizes.items())
        raise InputError(f"{name} has shape {values.shape}; give ({wanted})")


def literal(text: str) -> str:
    """``text`` in a form that Matplotlib does not read as a formula."""
    return text.replace("$", r"\$")
