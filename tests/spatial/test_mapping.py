import mne
import numpy as np
import pytest
import torch

from eegtorch import data, forward, spatial
from eegtorch.errors import InputError
from eegtorch.spatial.internal import template_sphere
from tests.compare import assert_near, noise

SCALP = forward.template_channels("10-20")


def test_an_absent_channel_is_what_mne_interpolates():
    places = dict(zip(SCALP, spatial.electrode_positions(SCALP).numpy(), strict=True))
    raw = mne.io.RawArray(
        noise(len(SCALP), 20).numpy(), mne.create_info(SCALP, 100, "eeg"), verbose="error"
    )
    raw.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"), verbose="error")
    raw.info["bads"], good = ["C3", "Pz"], [name for name in SCALP if name not in ("C3", "Pz")]
    found = spatial.MapChannels(["C3", "Pz"], good)(torch.from_numpy(raw.get_data(good)))
    raw.interpolate_bads(origin=template_sphere()[0], verbose="error")
    assert_near(found, raw.get_data(["C3", "Pz"]), 1e-5)


def test_real_eeg_is_recovered_between_montages(recordings):
    whole = data.read_recording(next((recordings / "eegmmidb").rglob("*R01.edf")))
    common = [name for name in SCALP if name in whole.channels]
    others, x = ["FC3", "CP4", "PO3", "C1"], whole.pick(common).signal

    def error(found, true):
        return float((found - true).square().sum() / true.square().sum())

    assert error(spatial.MapChannels(others, common)(x), whole.pick(others).signal) < 0.1
    along, across = (spatial.Bipolar(name, common) for name in ("longitudinal", "transverse"))
    names = [stage.output_channels(None) for stage in (along, across)]
    assert error(spatial.MapChannels(names[0], common)(x), along(x)) < 1e-9
    both = spatial.MapChannels(["F3-C4"], names[0] + names[1])(torch.cat([along(x), across(x)]))
    assert error(both, spatial.bipolar(x, ["F3-C4"], common)) < 1e-9
    assert error(spatial.MapChannels(names[1], names[0])(along(x)), across(x)) < 0.7


def test_from_one_or_two_channels_the_nearest_is_copied():
    x = noise(2, 5)
    assert spatial.MapChannels(["P4", "Cz"], ["C3-A2", "O2-A1"])(x).equal(x[[1, 0]])
    assert spatial.MapChannels(["Cz"], ["EEG 1"])(x[:1]).equal(x[:1])


def test_positions_place_channels_whose_names_say_nothing():
    names = [f"E{k}" for k in range(len(SCALP))]
    places = dict(zip(names, spatial.electrode_positions(SCALP).tolist(), strict=True))
    x = noise(len(SCALP), 5)
    expected = spatial.MapChannels(["FC1"], SCALP)(x)
    assert_near(spatial.MapChannels(["FC1"], names, positions=places)(x), expected, 1e-6)
    assert_near(spatial.MapChannels(["FC1"], SCALP)(torch.ones_like(x)), np.ones((1, 5)), 1e-6)
    with pytest.raises(InputError, match="the place of E0, E1"):
        spatial.MapChannels(["FC1"], names)
