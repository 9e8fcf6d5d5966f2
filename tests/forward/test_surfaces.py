import math

import pytest
import torch
import torch.nn.functional as F

from eegtorch import forward
from eegtorch.errors import InputError
from tests.compare import assert_near, noise

BALL = forward.icosphere(2, 0.1)
V, T = BALL.vertices, BALL.triangles


def test_an_icosphere_has_eulers_counts_and_radial_normals():
    assert (len(V), len(T)) == (162, 320)
    assert_near(V.norm(dim=1), torch.full((162,), 0.1), 1e-7)
    assert_near(BALL.normals, V / 0.1, 0.03)


@pytest.mark.parametrize("share", [1, 0.5])
def test_the_winding_is_mended(share):
    mended = forward.Surface(V, torch.where(torch.rand(320, 1) < share, T.flip(1), T))
    assert_near(mended.normals, BALL.normals, 1e-12)


@pytest.mark.parametrize(
    ("vertices", "triangles", "message"),
    [
        (V, T[1:], "open: the edge from vertex"),
        (V, torch.cat([T, T[:1]]), "branched"),
        (V, T + 1, "subtract 1"),
        (torch.cat([V, V[:1]]), T, "vertex 162 belongs to no triangle"),
        (torch.cat([V, V + 1]), torch.cat([T, T + 162]), "not one two-sided piece"),
        (torch.cat([-1.5 * V[:1] + 0.003, V[1:]]), T, "crosses itself at"),
        (V.index_copy(0, T[0, :1], V[T[0, 1:2]]), T, "has no area"),
    ],
)
def test_a_broken_mesh_is_named(vertices, triangles, message):
    with pytest.raises(InputError, match=message):
        forward.Surface(vertices, triangles)


def test_crossing_surfaces_are_named():
    with pytest.raises(InputError, match=r"surfaces 0 and 1 cross at \("):
        forward.check_nested([forward.icosphere(1, 0.09, centre=(0.02, 0, 0)), BALL])


def test_inside_and_nearest_points_follow_the_sphere():
    rays = F.normalize(noise(200, 3))
    assert BALL.contains(0.097 * rays).all()
    assert not BALL.contains(torch.cat([0.1001 * rays, V, V[T].mean(1)])).any()
    points, vertices, weights = forward.project_electrodes(BALL, 0.11 * rays)
    assert_near((weights.unsqueeze(-1) * V[vertices]).sum(1), points, 1e-12)
    samples = (torch.rand(50, 1, 3).double().softmax(-1).unsqueeze(-1) * V[T]).sum(-2).flatten(0, 1)
    nearest = torch.cdist(0.11 * rays, torch.cat([samples, V])).amin(1)
    assert ((points - 0.11 * rays).norm(dim=1) <= nearest + 1e-9).all()
    assert weights.min() >= 0


def test_a_grid_fills_the_volume_within_its_margin():
    grid = forward.volume_grid(BALL, 0.01, margin=0.02)
    assert grid.norm(dim=1).max() <= 0.08
    assert len(grid) == pytest.approx(4 / 3 * math.pi * 7.87**3, rel=0.05)
    with pytest.raises(InputError, match="would need about"):
        forward.volume_grid(BALL, 1e-6)


def test_cortical_sources_fix_the_orientation_along_the_normal():
    at, normals = forward.cortical_sources(BALL, depth=0.02)
    assert_near(at, 0.8 * V, 0.01)
    gain = noise(5, 162, 3)
    assert_near(
        forward.fix_orientation(gain, 2 * normals), torch.einsum("esk,sk->es", gain, normals), 1e-12
    )


@pytest.mark.parametrize(("system", "least"), [("10-20", 21), ("10-10", 70), ("10-05", 330)])
def test_the_templates_electrodes_lie_on_its_scalp(system, least):
    electrodes = forward.template_electrodes(forward.template_channels(system))
    surfaces = forward.template_head().surfaces
    forward.check_nested(surfaces)
    distance = (forward.project_electrodes(surfaces[-1], electrodes).points - electrodes).norm(
        dim=1
    )
    assert len(electrodes) >= least
    assert distance.max() < 0.008  # MNE's montage floats some 2 mm above its scalp


def test_template_electrodes_are_in_the_head_frame_under_any_spelling():
    left, front, top = forward.template_electrodes(["EEG T3-REF", "FPZ", "Cz.."])
    assert (left[0] < -0.07, front[1] > 0.09, top[2] > 0.12) == (True, True, True)
    with pytest.raises(InputError, match="no electrode Fp1-F7"):
        forward.template_electrodes(["Cz", "Fp1-F7"])
