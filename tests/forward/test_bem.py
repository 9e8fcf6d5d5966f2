import numpy as np
import pytest
import torch

from eegtorch import forward
from eegtorch._runtime import capacity
from eegtorch.core.numerics import chunking
from eegtorch.errors import InputError
from tests.compare import assert_near
from tests.forward.heads import ELECTRODES, RADII, SIGMA, bem, errors, positions, spheres

both_methods = pytest.mark.parametrize("method", ["symmetric", "collocation"])


def test_642_vertices_reach_openmeegs_errors():
    rdms, magnitudes = (0.0016, 0.0044, 0.0063, 0.010), (0.006, 0.006, 0.006, 0.007)
    gain_at = bem(3).solve(SIGMA, ELECTRODES)
    for eccentricity, *limits in zip((0.5, 0.8, 0.9, 0.95), rdms, magnitudes, strict=True):
        at = positions(eccentricity, 50)
        found = errors(gain_at(at), forward.sphere_gain(RADII, SIGMA, ELECTRODES, at))
        assert all(error < 1.25 * limit for error, limit in zip(found, limits, strict=True))


@both_methods
@pytest.mark.parametrize(
    ("radii", "sigma"),
    [
        ((0.1,), (0.3,)),
        ((0.087, 0.1), (0.3, 0.1)),
        ((0.07, 0.08, 0.09, 0.1), (0.3, 1.8, 0.01, 0.4)),
    ],
)
def test_any_number_of_layers_converges(method, radii, sigma):
    exact = forward.sphere_gain(radii, sigma, ELECTRODES, positions(0.5))
    coarse, fine = (
        max(
            errors(
                forward.bem_gain(
                    spheres(n, radii), sigma, ELECTRODES, positions(0.5), method=method
                ),
                exact,
            )
        )
        for n in ((1, 2) if method == "symmetric" else (2, 3))
    )
    assert fine < min(coarse / 2, 0.04 if method == "symmetric" else 0.1)


def test_the_template_agrees_with_openmeeg():
    om = pytest.importorskip("openmeeg")
    om.set_log_level("error")
    surfaces, sigma = forward.template_head(2)
    named = forward.template_electrodes(forward.template_channels("10-20"))
    electrodes = forward.project_electrodes(surfaces[-1], named).points
    at = forward.volume_grid(surfaces[0], 0.04, margin=0.01)
    geometry = om.make_nested_geometry(
        [(s.vertices.numpy(), s.triangles.flip(1).numpy()) for s in surfaces], sigma.tolist()
    )
    dipoles = om.Matrix(
        np.asfortranarray(np.c_[at.numpy().repeat(3, 0), np.tile(np.eye(3), (len(at), 1))])
    )
    pickup = om.Head2EEGMat(
        geometry, om.Sensors(om.Matrix(np.asfortranarray(electrodes.numpy())), geometry)
    )
    theirs = om.GainEEGadjoint(geometry, dipoles, om.HeadMat(geometry), pickup).array()
    assert max(errors(forward.bem_gain(surfaces, sigma, electrodes, at).flatten(1), theirs)) < 0.005


@both_methods
def test_gradients_reach_conductivities_electrodes_and_sources(method):
    inputs = torch.tensor(SIGMA, dtype=torch.float64), ELECTRODES[:3], positions(0.6, 2)
    inputs = [value.clone().requires_grad_() for value in inputs]
    assert torch.autograd.gradcheck(bem(1, method), inputs, eps=1e-7, atol=1e-3, rtol=1e-4)


@both_methods
def test_a_batch_of_conductivities_gives_what_a_loop_gives_at_any_chunk_size(method, monkeypatch):
    sigma = torch.tensor([[SIGMA, (1, 0.5, 0.5)]], dtype=torch.float64)
    each = torch.stack([bem(1, method)(one, ELECTRODES, positions(0.5)) for one in sigma[0]])
    monkeypatch.setattr(chunking, "_CPU_BYTES_PER_THREAD", 2**14)
    together = forward.bem_gain(spheres(1), sigma, ELECTRODES, positions(0.5), method=method)
    assert_near(together, each[None], 1e-7)


@both_methods
def test_moving_and_scaling_the_head_scales_the_gain(method):
    turn = torch.linalg.matrix_exp(torch.tensor([[0, 1, 2], [-1, 0, 3], [-2, -3, 0]]).double())

    def moved(points):
        return 2 * points @ turn + 0.3

    surfaces = [forward.Surface(moved(s.vertices), s.triangles) for s in spheres(1)]
    gain = forward.bem_gain(
        surfaces, [3 * s for s in SIGMA], moved(ELECTRODES), moved(positions(0.5)), method=method
    )
    assert_near(12 * gain, bem(1, method)(SIGMA, ELECTRODES, positions(0.5)) @ turn, 1e-5)


def test_float32_input_gets_the_float64_result_rounded():
    model = forward.BEM(spheres(1)).float()
    with torch.autocast("cpu"):
        gain = model(SIGMA, ELECTRODES.float(), positions(0.5).float())
    assert gain.dtype == torch.float32
    assert_near(gain, bem(1)(SIGMA, ELECTRODES, positions(0.5)), 1e-6)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"positions": [[0, 0, 0], [0, 0, 0.09]]}, r"source 1, at \(0, 0, 0.09\), is not inside"),
        ({"positions": 1000 * positions(0.5)}, "20 sources .* in metres"),
        ({"positions": [[0, 0, float("nan")]]}, "positions holds NaN"),
        ({"electrodes": 1000 * ELECTRODES}, "32 electrodes .* in metres"),
        ({"electrodes": [[0, 0, 0.1], [0, 0, 0.05]]}, "electrode 1, at .* from the scalp"),
        ({"electrodes": ELECTRODES.T}, r"electrodes has shape \(3, 32\)"),
        ({"conductivities": [0.3, 0, 0.3]}, "layer 1 is 0 S/m"),
        ({"conductivities": [0.3, 0.3]}, "for 3 layers"),
        ({"surfaces": spheres(1)[::-1]}, "surface 0 is not inside surface 1"),
        ({"surfaces": spheres(1, (87, 92, 100))}, "dividing millimetres by 1000"),
        ({"method": "galerkin"}, "symmetric, collocation"),
    ],
)
def test_what_would_give_a_wrong_gain_is_named(changes, message):
    good = {
        "surfaces": spheres(1),
        "conductivities": SIGMA,
        "electrodes": ELECTRODES,
        "positions": positions(0.5),
    }
    with pytest.raises(InputError, match=message):
        forward.bem_gain(**good | changes)


def test_a_mesh_too_large_is_refused_with_the_estimate(monkeypatch):
    monkeypatch.setattr(capacity, "total_memory", lambda device: 1e9)
    with pytest.raises(InputError, match=r"2562 vertices would need about [1-7]\.\d GB"):
        forward.BEM(spheres(4))


@pytest.mark.parametrize("ratio", [15, 1000])
def test_float32_with_refinement_gives_float64s_gain_and_gradient(ratio):
    found = []
    for solver in ("float64", "float32"):
        sigma = torch.tensor([0.3, 0.3 / ratio, 0.3], dtype=torch.float64, requires_grad=True)
        gain = forward.bem_gain(
            bem(2).surfaces, sigma, ELECTRODES, positions(0.8, 5), solver=solver
        )
        found.append((gain, *torch.autograd.grad(gain.square().sum(), sigma)))
    for exact, refined in zip(*found, strict=True):
        assert_near(refined, exact, 1e-10)


def test_a_refinement_that_does_not_settle_is_an_error(monkeypatch):
    monkeypatch.setattr("eegtorch.forward._elimination._MOST_REFINEMENTS", 1)
    with pytest.raises(InputError, match="solver='float64'"):
        forward.BEM(bem(2).surfaces, solver="float32").solve(SIGMA, ELECTRODES)
