import pytest
import torch

from eegtorch.core import full_precision, map_chunks
from eegtorch.core.numerics import chunking
from eegtorch.spatial import covariance
from tests.compare import assert_near, noise


def test_tf32_is_off_inside_and_restored_after():
    matmul = torch.backends.cuda.matmul
    before, matmul.fp32_precision = matmul.fp32_precision, "tf32"
    try:
        assert full_precision(lambda: matmul.fp32_precision)() == "ieee"
        assert matmul.fp32_precision == "tf32"
    finally:
        matmul.fp32_precision = before


@pytest.mark.parametrize("going_backward", [False, True])
def test_an_exception_leaves_the_users_setting_and_the_next_operator_exact(going_backward):
    class Failing(torch.autograd.Function):
        forward = staticmethod(lambda _, x: 2 * x if going_backward else 1 / 0)
        backward = staticmethod(lambda _, grad: 1 / 0)

    torch.set_float32_matmul_precision("medium")
    try:
        with pytest.raises(ZeroDivisionError):
            full_precision(Failing.apply)(torch.ones((), requires_grad=True)).backward()
        assert torch.get_float32_matmul_precision() == "medium"
        assert full_precision(torch.get_float32_matmul_precision)() == "highest"
    finally:
        torch.set_float32_matmul_precision("highest")


def test_half_precision_volts_do_not_underflow():
    x = (1e-4 * noise(3, 100)).half()
    assert_near(covariance(x), covariance(x.double()), 1e-6)


def test_a_large_batch_goes_through_in_bounded_chunks():
    x, sizes = noise(3, 1000, 1000), []

    def double(rows):
        sizes.append(rows.nbytes)
        return 2 * rows

    assert map_chunks(double, x).equal(2 * x)
    assert max(sizes) <= 2**20 * torch.get_num_threads()


def test_a_gpus_chunks_follow_its_free_memory(monkeypatch):
    sizes = []
    for free in (2**30, 2**32, 2**37):
        monkeypatch.setattr(chunking, "_free_at_first_use", lambda _, free=free: free)
        sizes.append(chunking.chunk_bytes(torch.device("cuda")))
    assert sizes == [2**24, 2**26, 2**28]
