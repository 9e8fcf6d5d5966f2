import pytest
import torch
from scipy import signal

from eegtorch import spectral
from eegtorch.data import read_recording
from eegtorch.errors import InputError
from tests.compare import assert_near, noise, sine


def test_each_sine_puts_half_its_squared_amplitude_in_its_band():
    x = sum(
        a * sine(f, 250, 2500) for a, f in zip([1, 2, 3, 4, 5], [2, 6, 10, 20, 50], strict=True)
    )
    expected = torch.tensor([1, 4, 9, 16, 25]) / 2
    assert_near(spectral.band_power(x, 250), expected, 1e-6)
    assert_near(spectral.band_power(x, 250, relative=True), expected / expected.sum(), 1e-6)


def test_bands_add_up_whatever_their_edges():
    x = noise(301)
    parts = spectral.band_power(x, 100, bands={"a": (0, 7.3), "b": (7.3, 7.4), "c": (7.4, 50)})
    assert parts.sum() == pytest.approx(signal.welch(x, 100, nperseg=200)[1].sum() / 2)


def test_default_bands_stop_at_nyquist_and_given_ones_must():
    assert spectral.BandPower(50).edges[-1] == (13, 25)
    with pytest.raises(InputError, match="Nyquist frequency of 25 Hz"):
        spectral.BandPower(50, bands=[(13, 30)])
    with pytest.raises(InputError, match="n_per_segment=256 is more than the 100 samples"):
        spectral.welch(noise(100), 50, n_per_segment=256)


def test_real_occipital_alpha_rises_when_the_eyes_close(recordings):
    runs = [read_recording(recordings / f"eegmmidb/S001/S001R0{run}.edf") for run in (1, 2)]
    opened, closed = (
        spectral.band_power(r.pick(["Oz"]).signal, 160, relative=True)[0, 2] for r in runs
    )
    assert closed > 3 * opened
