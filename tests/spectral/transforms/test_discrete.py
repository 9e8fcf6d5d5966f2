import numpy as np
import pytest
import pywt

from eegtorch.errors import InputError
from eegtorch.spectral import dwt, idwt, multiresolution
from tests.compare import assert_near, noise

MODES = ["symmetric", "reflect", "periodic", "constant", "zero"]


@pytest.mark.filterwarnings("ignore:Level value")
@pytest.mark.parametrize(("seed", "wavelet"), list(enumerate(pywt.wavelist(kind="discrete"))))
def test_every_wavelet_equals_pywavelets_at_a_random_length(seed, wavelet):
    rng = np.random.default_rng(seed)
    length, level, mode = (
        int(np.exp(rng.uniform(2.5, 7.5))),
        int(rng.integers(1, 4)),
        MODES[seed % 5],
    )
    x = noise(2, length, seed=seed)
    ours, theirs = dwt(x, wavelet, level, mode=mode), pywt.wavedec(x.numpy(), wavelet, mode, level)
    for part, expected in zip(ours, theirs, strict=True):
        assert_near(part, expected, 1e-11)
    assert_near(idwt(ours, wavelet, length), pywt.waverec(theirs, wavelet, mode)[:, :length], 1e-11)


@pytest.mark.parametrize("length", [1, 2, 7, 4097])
def test_the_round_trip_keeps_length_and_values(length):
    x = (1e-5 * noise(3, length)).float()
    assert_near(idwt(dwt(x, "db4", 5), "db4", length), x, 1e-5)
    assert_near(multiresolution(x, "bior4.4", 5).sum(-2), x, 1e-5)


def test_bad_input():
    with pytest.raises(InputError, match="wavelet='morl' is not known"):
        dwt(noise(50), "morl", 2)
    with pytest.raises(InputError, match="pass the wavelet and the length of the original"):
        idwt(dwt(noise(50), "db4", 2), "db4", 60)
