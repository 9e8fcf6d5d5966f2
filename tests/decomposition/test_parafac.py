import numpy as np
import pytest
import tensorly as tl
import torch
from tensorly.decomposition import parafac as peer
from tensorly.metrics import congruence_coefficient
from torch.utils._python_dispatch import TorchDispatchMode

from eegtorch.decomposition import (
    CPResult,
    MovementFactor,
    SharedParafac,
    choose_rank,
    core_consistency,
    parafac,
)
from eegtorch.errors import InputError
from tests.compare import assert_near, noise


def planted(sizes, rank, level=0.0, seed=0, positive=False):
    factors = [noise(size, rank, seed=10 * seed + mode).numpy() for mode, size in enumerate(sizes)]
    factors = [factor.clip(min=0) for factor in factors] if positive else factors
    x = torch.from_numpy(tl.cp_to_tensor((None, factors)))
    return x + level * x.std() * noise(*sizes, seed=1000 + seed), factors


@pytest.mark.parametrize("nonnegative", [False, True])
@pytest.mark.parametrize(
    "sizes", [(30, 12, 14), (12, 30, 14), (12, 14, 30), (9, 12, 10, 11), (8, 9, 8, 9, 8)]
)
def test_planted_factors_are_recovered_in_order_and_with_fixed_signs(sizes, nonnegative):
    x, truth = planted(sizes, 3, 0.02, positive=nonnegative)
    result = parafac(
        (1e-12 * x).float(), 3, n_modes=len(sizes), nonnegative=nonnegative, n_starts=3
    )
    assert congruence_coefficient(truth, [f.double().numpy() for f in result.factors])[0] > 0.995
    assert (result.weights.diff() < 0).all()
    assert result.relative_error.item() == pytest.approx(
        float((x - 1e12 * result.reconstruct()).norm() / x.norm()), rel=1e-3
    )
    for factor in result.factors:
        assert_near(factor.norm(dim=0), [1, 1, 1], 1e-5)
        assert not nonnegative or factor.min() >= 0
    assert all((factor.amax(0) > -factor.amin(0)).all() for factor in result.factors[:-1])


def test_the_fit_is_no_worse_than_tensorlys_in_as_many_sweeps():
    x = torch.stack(
        [planted((10, 8, 20), 3, 0.5, seed, positive=seed % 2)[0] for seed in range(12)]
    )
    one, three = (parafac(x, 3, max_iter=50, tol=0, n_starts=n).relative_error for n in (1, 3))
    theirs = [
        np.linalg.norm(one - peer(one, 3, 50, tol=0).to_tensor()) / np.linalg.norm(one)
        for one in x.numpy()
    ]
    # From a single start, either library may end in a local minimum.
    assert (one.numpy() <= np.array(theirs) + 1e-6).sum() >= 11
    assert (three.numpy() <= np.array(theirs) + 1e-6).all()


@pytest.mark.parametrize("nonnegative", [False, True])
@pytest.mark.parametrize("sizes", [(6, 4, 5), (4, 6, 5), (4, 5, 3, 4)])
def test_gradcheck_of_every_output(sizes, nonnegative):
    def outputs(x):
        fit = parafac(x, 2, n_modes=len(sizes), nonnegative=nonnegative, tol=1e-13, max_iter=2000)
        return fit.weights, fit.relative_error, *fit.factors

    x = planted(sizes, 2, 0.1, seed=1, positive=nonnegative)[0].requires_grad_()
    if nonnegative:  # some constraints are active
        assert any((factor == 0).any() for factor in outputs(x)[2:])
    assert torch.autograd.gradcheck(outputs, x, fast_mode=True, atol=1e-6)


def test_what_is_kept_for_the_backward_pass_does_not_grow_with_the_sweeps():
    def kept(max_iter):
        sizes = []
        with torch.autograd.graph.saved_tensors_hooks(
            lambda t: sizes.append(t.numel()) or t, lambda t: t
        ):
            parafac(noise(5, 6, 7).requires_grad_(), 2, max_iter=max_iter, tol=0)
        return sum(sizes)

    assert kept(2) == kept(60) > 0


def test_a_long_tensor_needs_no_large_temporary():
    class Sizes(TorchDispatchMode):
        largest = 0

        def __torch_dispatch__(self, function, types, args=(), kwargs=None):
            result = function(*args, **(kwargs or {}))
            if torch.is_tensor(result) and result.untyped_storage().data_ptr() != address:
                self.largest = max(self.largest, result.nbytes)
            return result

    a, b, c = torch.randn(19, 2), torch.randn(40, 2), torch.randn(100_000, 2)
    x = ((a[:, None] * b).view(-1, 2) @ c.T).view(19, 40, -1)
    address, threads = x.untyped_storage().data_ptr(), torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with Sizes() as sizes:
            assert parafac(x, 2).relative_error < 1e-4
    finally:
        torch.set_num_threads(threads)
    assert sizes.largest < x.nbytes / 20


def test_each_item_converges_on_its_own_and_the_rest_are_counted():
    x = torch.stack([planted((6, 7, 8), 2)[0], noise(6, 7, 8)])
    with pytest.warns(RuntimeWarning, match="for 1 of 2 tensors"):
        result = parafac(x, 2, max_iter=30)
    assert result.converged.tolist() == [True, False]
    assert result.n_iter.tolist() == [parafac(x[0], 2).n_iter, 30]


def test_more_starts_never_hurt_and_a_warm_start_is_quick():
    x = noise(12, 5, 5, 5)
    state = torch.get_rng_state()
    one, five = (parafac(x, 4, n_starts=n, tol=0, max_iter=60).relative_error for n in (1, 5))
    assert (five <= one).all()
    assert (five < one - 1e-3).any()
    assert torch.get_rng_state().equal(state)
    x = planted((8, 9, 10), 3, 0.1, positive=True)[0]
    cold = parafac(x, 3)
    assert parafac(x.expand(2, -1, -1, -1), 3, init=cold).n_iter.max() <= 2 < cold.n_iter
    with pytest.raises(InputError, match="init has factors of shapes"):
        parafac(x, 2, init=cold)


@pytest.mark.parametrize("nonnegative", [False, True])
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_degenerate_tensors_give_finite_results_and_gradients(dtype, nonnegative):
    a, b = noise(2, 3)
    border = sum(
        torch.einsum("i,j,k", *v) for v in ((a, a, b), (a, b, a), (b, a, a))
    )  # has no best fit
    spike = torch.zeros(3, 3, 3).index_put((torch.tensor(0),) * 3, torch.tensor(1.0))
    x = torch.stack([0 * spike, spike, torch.ones(3, 3, 3), -torch.ones(3, 3, 3), border]).to(dtype)
    for rank in (2, 5):
        result = parafac(x.requires_grad_(), rank, nonnegative=nonnegative, tol=0, max_iter=100)
        outputs = [
            result.weights,
            result.relative_error,
            core_consistency(x, result),
            *result.factors,
        ]
        assert all(output.isfinite().all() for output in outputs)
        assert torch.autograd.grad(sum(output.sum() for output in outputs), x)[0].isfinite().all()
        assert result.relative_error[:3].max() < 1e-3


def test_a_nan_spoils_only_its_own_item():
    x = planted((5, 6, 7), 2)[0].repeat(2, 1, 1, 1)
    x[0, 0, 0, 0] = torch.nan
    result = parafac(x, 2, tol=0, max_iter=40)
    assert result.weights[0].isnan().all()
    assert result.relative_error[1] < 1e-6


@pytest.mark.parametrize("level", [0, 0.01, 0.3])
def test_a_planted_rank_of_3_is_chosen(level):
    x = torch.stack([planted((14, 12, 20), 3, level, seed)[0] for seed in range(4)]).float()
    choice = choose_rank(x, 5)
    assert choice.rank.tolist() == [3] * 4
    assert choice.core_consistency[:, 2].min() > 99
    if level == 0:  # a spare component that fits noise need not lower it
        assert choice.core_consistency[:, 3:].max() < 85


def test_exchange_with_tensorly():
    x = planted((5, 6, 7), 2, 0.1)[0]
    ours, theirs = parafac(x[None], 2), peer(x.numpy(), 2, 300, tol=0)
    assert_near(ours[0].to_tensorly().to_tensor(), theirs.to_tensor(), 1e-8)
    for converted, own in zip(CPResult.from_tensorly(theirs).factors, ours[0].factors, strict=True):
        assert_near(converted, own, 1e-8)
    assert parafac(x, 2, init=theirs).n_iter == 1
    with pytest.raises(InputError, match=r"result\[0\]\.to_tensorly"):
        ours.to_tensorly()


def test_shared_signatures_give_a_new_trial_its_planted_weights():
    x, (scores, *signatures) = planted((40, 6, 5, 7), 3)
    found = SharedParafac(3, n_starts=3).fit(x[:30])
    assert (
        congruence_coefficient(signatures, [factor.numpy() for factor in found.factors])[0] > 0.9999
    )
    assert congruence_coefficient(scores[30:], found(x[30:]).numpy())[0] > 0.9999


def test_the_movement_factor_needs_sensorimotor_channels():
    with pytest.raises(InputError, match="near C3 or C4"):
        MovementFactor(["O1", "O2", "X"])
