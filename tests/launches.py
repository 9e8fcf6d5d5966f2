"""Run the Triton kernels on the tests' device: compiled on CUDA, and otherwise interpreted."""

import contextlib
import functools
import os
from functools import partial
from unittest import mock

import pytest
import torch

from eegtorch.kernels import _trust
from tests.device import ON_CUDA
from tests.devices.stand_in import LEDGER, NAME, on_host


@contextlib.contextmanager
def triton_kernels(*, dry=False):
    """Yields a list of the names of those launched.

    ``dry`` neither runs nor checks them, which the interpreter would take minutes over for a whole
    model. The results are then noise.
    """
    pytest.importorskip("triton")
    from eegtorch.kernels.gpu import launching

    names, plain = [], launching._start
    run = plain
    if not ON_CUDA:
        from tests import interpreter

        interpreter.hasten()
        run = partial(interpreter.within_bounds, plain)

    def start(kernel, n, arguments, constants):
        if arguments[0].device.type == NAME:
            arguments = [on_host(x) if torch.is_tensor(x) else x for x in arguments]
            LEDGER.kernels[kernel.__name__] += 1
        if not dry:
            run(kernel, n, arguments, constants)
            if LEDGER.recording is not None:
                LEDGER.recording.append(partial(plain, kernel, n, arguments, constants))
        names.append(kernel.__name__)

    with (
        mock.patch.dict(os.environ, EEGTORCH_KERNELS="triton"),
        mock.patch.object(launching, "_start", start),
        unchecked() if dry else contextlib.nullcontext(),
    ):
        yield names


def portable_form():
    return mock.patch.dict(os.environ, EEGTORCH_KERNELS="torch")


@contextlib.contextmanager
def forgetful():
    """No kernel has been checked yet, and afterwards nothing is remembered of these checks."""
    from eegtorch.kernels.gpu import checking

    with (
        mock.patch.dict(_trust.VERDICTS, clear=True),
        mock.patch.object(checking, "PASSED", set()),
        mock.patch.object(checking, "passes", functools.cache(checking.passes.__wrapped__)),
    ):
        yield


@contextlib.contextmanager
def unchecked():
    """The kernels are taken on trust."""
    with (
        forgetful(),
        mock.patch("eegtorch.kernels.gpu.launching.probe", id),
        mock.patch("eegtorch.kernels.gpu.checking._compare", return_value=None),
    ):
        yield
