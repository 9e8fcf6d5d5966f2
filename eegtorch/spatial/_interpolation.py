"""Spherical splines from some electrodes to others (Perrin and colleagues, 1989)."""

import numpy as np

_STIFFNESS, _N_LEGENDRE, _SMOOTHING = 4, 50, 1e-5


def interpolation_matrix(known: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """``(wanted, known)``, from positions ``(electrode, 3)`` about the head's centre."""
    known, wanted = (p / np.linalg.norm(p, axis=1, keepdims=True) for p in (known, wanted))
    n = np.arange(1, _N_LEGENDRE + 1)
    terms = [0, *((2 * n + 1) / (n * (n + 1.0)) ** _STIFFNESS / (4 * np.pi))]
    among, toward = (np.polynomial.legendre.legval(p @ known.T, terms) for p in (known, wanted))
    # The last row and column are the spline's constant term, which takes up the reference.
    system = np.pad(among + _SMOOTHING * np.eye(len(known)), (0, 1), constant_values=1)
    system[-1, -1] = 0
    sides = np.pad(toward, ((0, 0), (0, 1)), constant_values=1)
    return np.linalg.solve(system, sides.T).T[:, :-1]
