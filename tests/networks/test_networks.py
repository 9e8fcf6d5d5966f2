import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from eegtorch import classifiers, filters, models, networks, spatial
from eegtorch.errors import InputError
from tests.compare import assert_near, noise, sine

CHANNELS = ["F3", "F4", "C3", "C4", "O1"]


@given(st.integers(0, 3), st.integers(1, 4), st.sampled_from([3, 5]), st.integers(0, 30))
def test_a_causal_unet_uses_no_later_sample(depth, stride, size, step):
    net = networks.UNet(2, width=6, depth=depth, kernel_size=size, stride=stride, causal=True)
    x = noise(1, 2, 31 * stride).requires_grad_()
    (slope,) = torch.autograd.grad(net.double().eval()(x)[..., step].sum(), x)
    assert not slope[..., (step + 1) * stride :].any()


@pytest.mark.parametrize("causal", [False, True])
def test_a_piece_with_the_documented_context_gives_what_the_whole_gives(causal):
    net, x = networks.UNet(2, depth=3, causal=causal).double().eval(), noise(1, 2, 403)
    reach = 7 * 8
    assert_near(
        net(x[..., 80:280])[..., reach:-reach], net(x)[..., 80 + reach : 280 - reach], 1e-12
    )


@pytest.fixture
def encoder():
    return networks.Encoder(128, CHANNELS).fit(1e-5 * noise(8, 5, 256).float()).eval()


def test_the_encoder_knows_channels_by_their_place_alone(encoder):
    x, places = (
        1e-5 * noise(2, 5, 256).float(),
        spatial.electrode_positions(CHANNELS).expand(2, 5, 3),
    )
    order = [3, 0, 4, 2, 1]
    assert_near(encoder(x[:, order], positions=places[:, order]), encoder(x), 1e-5)
    assert (encoder(x[:, order]) - encoder(x)).abs().max() > 1e-4
    flat = x.clone()
    flat[:, 3:] = 0.01
    assert_near(encoder(flat), encoder(x[:, :3], positions=places[:, :3]), 1e-5)
    with pytest.raises(InputError, match="channels"):
        encoder(x[:, :3])


def test_the_encoder_ignores_the_reference_and_offsets(encoder):
    x = 1e-5 * noise(2, 5, 256)
    moved = x - x[:, :1] / 2 + 1e-3 * noise(2, 5, 1, seed=1)
    assert_near(encoder.double()(moved), encoder(x), 1e-8)


def test_the_encoders_spectra_peak_at_a_sines_frequency(encoder):
    power, *_ = encoder.spectra(1e-4 * sine(12.0, 128, 256).float()[None, None])
    assert power[0, 0, 1:3].argmax(-1).tolist() == [11, 11]  # the first is 1 Hz


def test_a_frame_head_starts_at_the_targets_statistics():
    y = torch.stack([5 + 2 * noise(8, 50), -300 * noise(8, 50, seed=1)], 1)
    y[0, 0, :9] = torch.nan
    stages = [{"_target_": "eegtorch.networks.FrameHead"}]
    pipeline = models.Pipeline(stages).fit(noise(8, 3, 200), y)
    torch.nn.init.zeros_(pipeline[0].linear.weight)
    torch.nn.init.ones_(pipeline[0].linear.bias)
    known = y[:, 1].flatten()
    assert_near(
        pipeline(noise(1, 3, 40))[0, 1], (known.mean() + known.std(correction=0)).expand(10), 1e-6
    )


def test_a_slice_of_a_pipeline_shares_its_stages_and_knows_its_input():
    stages = {
        "pick": spatial.PickChannels(["C3", "C4"], CHANNELS),
        "rate": filters.Resample(128, 64),
        "band": {"_target_": "eegtorch.filters.Butterworth", "low": 8, "high": 20},
        "power": spatial.LogVariance(),
        "classifier": classifiers.LDA(),
    }
    x, y = noise(20, 5, 256), torch.arange(20) % 2
    whole = models.Pipeline(stages, sfreq=128, channels=CHANNELS).fit(x, y)
    expected, first, last = whole(x), whole[:"band"], whole[-3:]
    assert (last.sfreq, last.channels, last[0]) == (64, ["C3", "C4"], whole["band"])
    assert last(first(x)).equal(expected)
    assert_near(last.fit(first(x), y)(first(x)), expected, 1e-12)
    with pytest.raises(InputError, match="bands"):
        whole["bands":]


def test_positions_do_not_pass_a_stage_that_changes_the_channels():
    stages = [
        spatial.PickChannels(CHANNELS[::-1], CHANNELS),
        {"_target_": "eegtorch.networks.Encoder"},
    ]
    x, places = noise(4, 5, 256).float(), spatial.electrode_positions(CHANNELS).expand(4, 5, 3)
    pipeline = models.Pipeline(stages, sfreq=128, channels=CHANNELS).fit(x, positions=places)
    assert pipeline(x, positions=places).equal(pipeline(x))
