from functools import partial

import pytest
import torch

from eegtorch.filters import FIR, Butterworth
from tests.compare import assert_near, noise

DESIGNS = {
    "butterworth": Butterworth,
    "window": partial(FIR, n_taps=101),
    "frequency_sampling": partial(FIR, n_taps=101, design="frequency_sampling"),
}


@pytest.mark.parametrize("design", DESIGNS.values(), ids=DESIGNS)
def test_gradient_descent_finds_planted_cutoffs(design):
    x, stage = noise(4, 400), design(7.3, 30.3, 100, learnable=True)
    target = design(11.1, 21.2, 100, learnable=True)(x).detach()
    optimizer = torch.optim.Adam(stage.parameters(), lr=0.03, betas=(0.7, 0.99))
    for _ in range(90):
        optimizer.zero_grad()
        (stage(x) - target).square().mean().backward()
        optimizer.step()
    assert stage.cutoffs.tolist() == pytest.approx([11.1, 21.2], abs=0.2)


@pytest.mark.parametrize("design", DESIGNS.values(), ids=DESIGNS)
@pytest.mark.parametrize("limits", [None, (4, 40)])
def test_a_huge_learning_rate_leaves_the_cutoffs_valid(design, limits):
    x = noise(2, 300).float()
    stage = design([4, 12, None, 20], [8, 40, 10, None], 100, learnable=True, limits=limits)
    optimizer = torch.optim.Adam(stage.parameters(), lr=1e6)
    floor, ceiling = limits or (1e-3, 49.999)
    for _ in range(15):
        optimizer.zero_grad()
        y = stage(x)
        assert y.isfinite().all()
        y.square().mean().backward()
        optimizer.step()
        low, high = stage.cutoffs.T
        assert (low < high).all()
        edges = torch.cat([low[[0, 1, 3]], high[:3]])
        assert floor - 1e-9 <= edges.min() <= edges.max() <= ceiling + 1e-9


def test_cutoffs_may_start_on_their_limits_and_still_move():
    stage = Butterworth(8, 32, 160, learnable=True, limits=(8, 32))
    assert_near(stage.cutoffs, [8, 32], 1e-12)
    stage(noise(300)).square().sum().backward()
    assert (stage.bands.offset.grad != 0).all()


@pytest.mark.parametrize("design", DESIGNS.values(), ids=DESIGNS)
def test_the_design_is_kept_until_the_cutoffs_move_by_any_route(design):
    x, stage, designed = noise(300), design(8, 32, 160, learnable=True), []
    stage.bands.register_forward_hook(lambda *_: designed.append(True))
    with torch.no_grad():
        first = stage(x)
        assert stage(x).equal(first)
        assert len(designed) == 1
        stage.bands.offset.data[0, 1] = -0.5  # which no version counter sees
        moved = stage(x)
    assert not moved.allclose(first)
    assert moved.equal(stage(x))
    assert stage(x).requires_grad


def test_a_loaded_state_takes_effect_at_once():
    x, stage = noise(300), Butterworth(8, 32, 160, learnable=True).eval()
    with torch.no_grad():
        stage(x)
        stage.load_state_dict({"bands.offset": torch.tensor([[1.25, 0.5]]).log()})
        assert_near(stage(x), Butterworth(10, 16, 160)(x), 1e-6)
