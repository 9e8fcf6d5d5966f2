import math

import mne
import numpy as np
import pytest
import torch

from eegtorch import forward
from eegtorch.errors import InputError
from tests.compare import assert_near
from tests.forward.heads import ELECTRODES, RADII, SIGMA, errors, positions


def test_equal_layers_give_the_closed_form_of_one_sphere():
    at = torch.cat([positions(0.95), torch.zeros(1, 3)])
    r, d = ELECTRODES[:, None], ELECTRODES[:, None] - at
    far = d.norm(dim=-1, keepdim=True)
    exact = 2 * d / far**3 + (r * far + 0.1 * d) / (0.1 * far * (0.1 * far + (r * d).sum(-1, True)))
    gain = forward.sphere_gain(RADII, [0.3] * 3, ELECTRODES, at)
    assert_near(gain, exact / (4 * math.pi * 0.3), 1e-9)


def test_four_layers_agree_with_mne():
    model = mne.make_sphere_model((0, 0, 0.01), 0.1, verbose="error")
    centre = torch.tensor([0, 0, 0.01], dtype=torch.float64)
    placed = dict(zip(map(str, range(32)), (ELECTRODES + centre).numpy(), strict=True))
    info = mne.create_info(list(placed), 100, "eeg")
    info.set_montage(mne.channels.make_dig_montage(placed, coord_frame="head"))
    at = positions(0.7) + centre
    with mne.use_log_level("error"):
        space = mne.setup_volume_source_space(pos={"rr": at.numpy(), "nn": np.ones((20, 3))})
        theirs = mne.make_forward_solution(info, None, space, model)["sol"]["data"]
    radii, sigma = ([layer[key] for layer in model["layers"]] for key in ("rad", "sigma"))
    ours = forward.sphere_gain(radii, sigma, forward.electrodes_from_mne(info), at, centre=centre)
    assert max(errors(ours.flatten(1), theirs)) < 0.01  # MNE approximates the series


def test_gradients_reach_every_argument():
    inputs = [torch.tensor(v, dtype=torch.float64) for v in (RADII, SIGMA)]
    inputs = [v.clone().requires_grad_() for v in (*inputs, ELECTRODES[:3], positions(0.6, 2))]
    assert torch.autograd.gradcheck(forward.sphere_gain, inputs, eps=1e-8, fast_mode=True)


def test_a_batch_of_conductivities_gives_what_a_loop_gives():
    sigma = torch.tensor([SIGMA, (1, 0.1, 0.5)], dtype=torch.float64)
    each = [forward.sphere_gain(RADII, one, ELECTRODES, positions(0.5)) for one in sigma]
    assert_near(
        forward.sphere_gain(RADII, sigma, ELECTRODES, positions(0.5)), torch.stack(each), 1e-12
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((RADII[::-1], SIGMA, ELECTRODES, positions(0.5)), "rise from the brain outward"),
        ((RADII, SIGMA, 1000 * ELECTRODES, positions(0.5)), "32 electrodes .* in metres"),
        ((RADII, SIGMA, ELECTRODES, positions(1.01, 1)), "source 0, at .* not inside"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        forward.sphere_gain(*arguments)
