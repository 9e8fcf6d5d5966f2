import math
import warnings

import pytest
import torch

from eegtorch import forward
from eegtorch.errors import InputError
from tests.compare import assert_near, noise
from tests.forward.heads import ELECTRODES, SIGMA, errors, positions, spheres

both_methods = pytest.mark.parametrize("method", [forward.FEM, forward.FDM])
THICK = (0.07, 0.085, 0.1)
FEW, INNER = ELECTRODES[:4], positions(0.3, 2)


def small_volume():
    return forward.voxelize(spheres(2, (0.06, 0.1)), 0.018)


def test_voxels_fill_each_layers_volume():
    volume = forward.voxelize(spheres(3, THICK), 0.005)
    filled = volume.labels.flatten().bincount()[1:].cumsum(0) * 0.005**3
    assert_near(filled, [4 / 3 * math.pi * radius**3 for radius in THICK], 0.015)
    with pytest.warns(UserWarning, match="current leaks past it"):
        forward.voxelize(spheres(2), 0.01)


@both_methods
@pytest.mark.filterwarnings("ignore:label 2 conducts poorly")
def test_refining_a_staircase_converges_to_the_series(method):
    at, electrodes = positions(0.6), ELECTRODES[:12]
    exact = forward.sphere_gain(THICK, SIGMA, electrodes, at)
    volumes = (forward.voxelize(spheres(3, THICK), spacing) for spacing in (0.008, 0.004))
    coarse, fine = (
        errors(method(forward.Volume(v.labels, v.spacing, v.origin))(SIGMA, electrodes, at), exact)
        for v in volumes
    )
    assert fine[0] < min(0.05, coarse[0])
    assert fine[1] < 0.6 * coarse[1]  # of first order: the skull's faces are stairs


@both_methods
def test_a_skull_of_two_voxels_is_followed_through_them(method):
    at, electrodes, radii = positions(0.6), ELECTRODES[:12], (0.08, 0.089, 0.1)
    volume, exact = (
        forward.voxelize(spheres(3, radii), 0.0045),
        forward.sphere_gain(radii, SIGMA, electrodes, at),
    )
    assert max(errors(method(volume)(SIGMA, electrodes, at), exact)) < 0.05
    volume.labels[volume.labels.shape[0] // 2, volume.labels.shape[1] // 2, 10] = (
        2  # now it is edited
    )
    with pytest.warns(UserWarning, match="conducts poorly"):
        assert errors(method(volume)(SIGMA, electrodes, at), exact)[1] > 0.1


@both_methods
def test_the_layers_conductivities_have_their_gradient(method):
    model, sigma = method(small_volume(), tol=1e-13), torch.tensor([0.3, 0.02]).double()
    assert torch.autograd.gradcheck(
        lambda s: model(s, FEW, INNER), sigma.requires_grad_(), fast_mode=True
    )


@both_methods
def test_an_anisotropic_ellipsoid_is_a_stretched_sphere(method):
    stretch = torch.tensor([[1.2, 0.2, 0], [0.2, 1, -0.15], [0, -0.15, 0.8]], dtype=torch.float64)
    ball, at, electrodes = spheres(3)[-1], positions(0.5), ELECTRODES[:12]
    model = method(
        forward.voxelize([forward.Surface(ball.vertices @ stretch, ball.triangles)], 0.007)
    )
    exact = forward.sphere_gain([0.1], [0.3], electrodes, at) @ stretch.inverse() / stretch.det()
    problem = electrodes @ stretch, at @ stretch
    assert max(errors(model(0.3 * (stretch @ stretch)[None], *problem), exact)) < 0.05
    assert errors(model([0.3], *problem), exact)[0] > 0.15


@both_methods
@pytest.mark.filterwarnings("ignore:label 2 conducts poorly")
def test_every_way_to_give_a_conductivity_agrees(method):
    volume, sigma = small_volume(), torch.tensor([0.3, 0.02], dtype=torch.float64)
    volume = forward.Volume(volume.labels, volume.spacing, volume.origin)  # without its surfaces
    model, by_voxel = method(volume, tol=1e-10), sigma[volume.labels - 1] * (volume.labels > 0)
    for other in (
        by_voxel,
        by_voxel[..., None, None] * torch.eye(3),
        sigma[:, None, None] * torch.eye(3),
    ):
        assert_near(model(other, FEW, INNER), model(sigma, FEW, INNER), 1e-8)


@both_methods
def test_adjoint_gradients_match_finite_differences(method):
    model = method(small_volume(), tol=1e-13)
    roots = (0.5 * torch.eye(3) + 0.05 * noise(2, 3, 3)).requires_grad_()
    inputs = roots, INNER.clone().requires_grad_()
    assert torch.autograd.gradcheck(
        lambda r, at: model(r @ r.mT, FEW, at), inputs, fast_mode=True, atol=1e-3
    )


def test_the_sensitivity_predicts_a_small_change():
    volume, moments = small_volume(), noise(2, 3)
    model, sigma = forward.FEM(volume, tol=1e-12), 0.3 / volume.labels.clamp(min=1).double()
    change = 1e-5 * noise(*sigma.shape)
    up, down = ((model(sigma + s * change, FEW, INNER) * moments).sum((1, 2)) for s in (1, -1))
    assert_near(
        (model.sensitivity(sigma, FEW, INNER, moments) * change).sum((1, 2, 3)),
        (up - down) / 2,
        1e-4,
    )


@both_methods
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0.3, -1], FEW, INNER), "layer 1 is -1 S/m"),
        ((torch.ones(2, 3, 3), FEW, INNER), "positive definite"),
        (([0.3, 0.3], 1000 * FEW, INNER), "4 electrodes .* in metres"),
        (([0.3, 0.3], FEW, [[0, 0, 0.08]]), "source 0, at .* not inside"),
    ],
)
def test_bad_input_is_named(method, arguments, message):
    with pytest.raises(InputError, match=message):
        method(small_volume())(*arguments)


def test_a_volume_in_pieces_or_millimetres_is_refused():
    with pytest.raises(InputError, match="2 pieces"):
        forward.Volume([[[1, 0, 1]]], 0.01)
    with pytest.raises(InputError, match="in metres"):
        forward.Volume(torch.ones(9, 9, 9), 2)


@pytest.mark.parametrize(
    ("thickness", "skull", "warns"), [(2, 0.01, True), (2, 0.2, False), (4, 0.01, False)]
)
def test_a_thin_skull_that_conducts_poorly_gets_a_warning(thickness, skull, warns):
    radii = torch.cartesian_prod(*[torch.arange(-11.0, 12)] * 3).norm(dim=1).view(23, 23, 23)
    labels = (radii < 11) * (1 + (radii > 9 - thickness).long() + (radii > 9).long())
    model = forward.FDM(forward.Volume(labels, 0.01, [-0.11] * 3))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model([0.3, skull, 0.3], 0.105 * torch.eye(3), torch.zeros(1, 3))
    assert [str(w.message)[:39] for w in caught] == [
        "label 2 conducts poorly and is about 2."
    ] * warns
