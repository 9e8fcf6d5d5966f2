"""Every mode of the DWT, and the transform whose bands are limited."""

import numpy as np
import pytest
import pywt
import torch
from hypothesis import given
from hypothesis import strategies as st

from eegtorch import spectral
from eegtorch.errors import InputError
from tests.compare import assert_near, noise, sine

WAVELETS = st.sampled_from(["haar", "db2", "db4", "sym5", "bior3.5", "coif2"])


@pytest.mark.parametrize("choice", ["", "torch"])
@pytest.mark.parametrize("mode", ["periodization", "smooth", "antisymmetric", "antireflect"])
@pytest.mark.filterwarnings("ignore:Level value")
@given(WAVELETS, st.integers(5, 80), st.integers(1, 3))
def test_each_mode_equals_pywavelets_and_is_undone(mode, choice, monkeypatch, wavelet, n, level):
    if choice:
        monkeypatch.setenv("EEGTORCH_KERNELS", choice)
    x = noise(2, n)
    found = spectral.dwt(x, wavelet, level, mode=mode)
    expected = pywt.wavedec(x.numpy(), wavelet, mode, level)
    assert [part.shape for part in found] == [part.shape for part in expected]
    assert_near(torch.cat(found, 1), np.concatenate(expected, 1), 1e-11)
    assert_near(spectral.idwt(found, wavelet, n, mode=mode), x, 1e-8)
    assert_near(spectral.multiresolution(x, wavelet, level, mode=mode).sum(1), x, 1e-8)


@given(st.integers(16, 200), st.integers(1, 4))
def test_the_band_limited_transform_is_undone_at_any_length(n, level):
    x = noise(2, n)
    assert_near(spectral.band_limited_idwt(spectral.band_limited_dwt(x, level)), x, 1e-12)


def test_its_power_at_each_level_ignores_a_shift_as_the_dwts_does_not():
    def powers(transform, phase):
        return torch.stack([part.square().mean() for part in transform(sine(16, 128, 256, phase))])

    def plain(x):
        return spectral.dwt(x, "db4", 3, mode="periodization")

    def limited(x):
        return spectral.band_limited_dwt(x, 3)

    assert_near(powers(limited, 0), powers(limited, 1), 1e-12)
    assert (powers(plain, 0) - powers(plain, 1)).abs().max() > 0.1


def test_parts_that_do_not_belong_together_are_refused():
    with pytest.raises(InputError, match="twice as long"):
        spectral.band_limited_idwt([noise(4), noise(9)])
