"""Spherical splines from some electrodes to others (Perrin and colleagues, 1989)."""

from typing import Any

import numpy as np

_STIFFNESS, _N_LEGENDRE, _SMOOTHING = 4, 50, 1e-5


def spline_kernel(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return the spline's kernel between two sets of positions about the head's centre."""
    a, b = (p / np.linalg.norm(p, axis=1, keepdims=True) for p in (a, b))
    n = np.arange(1, _N_LEGENDRE + 1)
    terms = [0, *((2 * n + 1) / (n * (n + 1.0)) ** _STIFFNESS / (4 * np.pi))]
    return np.polynomial.legendre.legval(a @ b.T, terms)


def spline_weights(among: np.ndarray, toward: np.ndarray, known: Any, wanted: Any) -> np.ndarray:
    """Solve for ``(wanted, known)`` weights, given how much of a constant each channel holds."""
    # The last row and column are the spline's constant term, which takes up the reference.
    system = np.pad(among + _SMOOTHING * np.eye(len(among)), (0, 1))
    system[-1, :-1] = system[:-1, -1] = known
    system[-1, -1] = not np.any(known)  # bipolar channels say nothing of that term
    sides = np.column_stack([toward, np.broadcast_to(wanted, len(toward))])
    return np.linalg.solve(system, sides.T).T[:, :-1]


def interpolation_matrix(known: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """``(wanted, known)``, from positions ``(electrode, 3)`` about the head's centre."""
    return spline_weights(spline_kernel(known, known), spline_kernel(wanted, known), 1, 1)
