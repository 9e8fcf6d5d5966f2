"""Comparison relative to a result's peak, which means the same in volts as in microvolts."""

import numpy as np
import torch


def array(value):
    return (
        value.detach().cpu().resolve_conj().numpy() if torch.is_tensor(value) else np.asarray(value)
    )


def assert_near(actual, expected, tolerance):
    actual, expected = array(actual), array(expected)
    assert actual.shape == expected.shape
    error, peak = np.abs(actual - expected).max(), np.abs(expected).max()
    assert error <= tolerance * peak, f"off by {error:.3g}, with a peak of {peak:.3g}"


def logistic_regression(C, **options):
    """scikit-learn's, which from version 1.10 takes the inverse of ``C``."""
    from sklearn.linear_model import LogisticRegression

    strength = {"alpha": 1 / C} if "alpha" in LogisticRegression().get_params() else {"C": C}
    return LogisticRegression(**strength, **options)


def noise(*shape, seed=0):
    return torch.randn(shape, dtype=torch.float64, generator=torch.Generator().manual_seed(seed))


def sine(freq, sfreq, n_samples, phase=0.0):
    time = torch.arange(n_samples, dtype=torch.float64) / sfreq
    return torch.sin(2 * torch.pi * freq * time + phase)
