"""A function keeps its last few stages, which must never answer for other arguments."""

import numpy as np
import pytest
import scipy.signal
import torch

from eegtorch import filters
from eegtorch.errors import InputError
from tests.compare import assert_near, noise


@pytest.mark.parametrize("container", [list, np.array, torch.tensor])
def test_cutoffs_that_are_changed_in_place_are_read_again(container):
    x, highs = noise(90), container([20.0, 30.0])
    for high in (20.0, 25.0):
        highs[0] = high
        sos = scipy.signal.butter(4, (8, high), "band", fs=100, output="sos")
        found = filters.butterworth(x, [8, 8], highs, 100)[0]
        assert_near(found, scipy.signal.sosfiltfilt(sos, x), 1e-9)


def test_a_wrong_argument_is_refused_though_an_equal_one_was_taken():
    filters.butterworth(noise(90), 8, 30, 100, order=1)
    with pytest.raises(InputError, match="order"):
        filters.butterworth(noise(90), 8, 30, 100, order=True)
