"""Compile the kernels for GPUs that are not there, and print what each needs, as JSON.

    python -m tests.kernels.compiling [all]

It needs a process without Triton's interpreter. Nothing is run: each launch is only compiled, with
the arguments that Triton would specialise on. ``all`` adds the largest forms that the kernels take,
in both dtypes.
"""

import contextlib
import io
import json
import os
import re
import sys
import tempfile
from unittest import mock

os.environ |= {"TRITON_INTERPRET": "0", "TRITON_DUMP_PTXAS_LOG": "1", "EEGTORCH_KERNELS": "triton"}

import torch
import triton
from triton.backends.compiler import GPUTarget

import tests.kernels.arguments  # noqa: F401
from eegtorch import forward
from eegtorch.forward._galerkin import couple
from eegtorch.kernels import gpu
from eegtorch.kernels._operation import OPERATIONS
from eegtorch.kernels.gpu import launching
from tests.launches import unchecked

ARCHITECTURES = (80, 90)


class Driver:
    architecture = ARCHITECTURES[0]

    def get_current_device(self):
        return self.architecture

    def get_current_stream(self, device):
        return 0

    def get_current_target(self):
        return GPUTarget("cuda", self.architecture, 32)


def both_passes(function, *arguments):
    y = function(*arguments)
    y = y if torch.is_tensor(y) else y[0]
    if y.requires_grad:
        y.backward(torch.ones_like(y))


def each_kernel(dtype, order, n, wide, rows=2, length=99):
    """With a filter of that order, ``n`` channels, and so many short entries in PARAFAC."""

    def run(name, *arguments):
        both_passes(OPERATIONS[name], *arguments)

    def ones(*shape, learns=False):
        return torch.ones(shape, dtype=dtype, requires_grad=learns)

    edges, rank = torch.tensor([[0.1, 0.2]] * rows).double(), max(2, order)
    run("butterworth", ones(rows, 32 * length), edges, order, 2, 9)
    learnt = edges.clone().requires_grad_()
    run("butterworth", ones(rows, 32 * length if order > 2 else length), learnt, order, 2, 0)
    trials, filters = ones(rows, n, length), ones(rows, 8 * rows, n)
    run("bank_covariance", trials, edges, filters, order, 2, 9 * (order > 2), 0.1)
    spectra = ones(rows, 2 * length, 2)
    run("convolution", ones(rows, length, learns=True), spectra, 2 * length, 11, 2, False, True)
    run("phase_locking", ones(rows, n, 4 * length, learns=True), ones(rows, n, 4 * length), False)
    run("matrix_function", ones(rows, n, n, learns=True), 0, True)
    run("dwt", ones(rows, length, learns=True), ones(2, 8), rows, 0)
    run("autoregression", ones(rows, 3, n).double(), length, True, 1e-13 * rows)
    for nonnegative in (False, True)[: 1 + (order > 2)]:
        x, sizes = ones(rows, (wide - 16) * 16, length), [wide - 16, 16]
        run("parafac", x, ones(rows, rank, wide), sizes, False, length, 0.1, nonnegative)


def widest_products(dtype):
    """Where ``tl.dot`` gets an inner size of 8, or a sum could be taken for one."""
    x, start = torch.ones(1, 9, 9, dtype=dtype), torch.ones(1, 8, 6, dtype=dtype)
    OPERATIONS["parafac"](x, start, [3, 3], False, 9, 0.1, False)


def a_head(level):
    couple(sphere := forward.icosphere(level), sphere, torch.device("cpu"))


def main():
    triton.runtime.driver.set_active(driver := Driver())
    phase = "first"

    def compile_only(kernel, n, arguments, constants):
        for driver.architecture in ARCHITECTURES:
            with contextlib.redirect_stdout(io.StringIO()) as log:
                made = kernel.warmup(*arguments, grid=(n,), **constants)
            if said := log.getvalue():
                found = {
                    "kernel": kernel.__name__,
                    "phase": phase,
                    "target": re.search(r"\.target (sm_\d+)", made.asm["ptx"])[1],
                    "registers": int(re.search(r"(\d+) registers", said)[1]),
                    "spilled": sum(map(int, re.findall(r"(\d+) bytes spill", said))),
                    "shared": made.metadata.shared,
                    "reduced": re.findall(r"\S*\.b?(?:tf32|f16)\S*", made.asm["ptx"])[:1],
                }
                print(json.dumps(found), flush=True)

    with (
        tempfile.TemporaryDirectory() as os.environ["TRITON_CACHE_DIR"],
        unchecked(),
        mock.patch.object(gpu, "is_interpreted", return_value=True),
        mock.patch.object(launching, "_start", compile_only),
    ):
        each_kernel(torch.float32, 2, 16, 32)
        a_head(0)
        phase = "other sizes"
        each_kernel(torch.float32, 2, 11, 21, rows=1, length=160)
        a_head(1)
        phase = "largest"
        widest_products(torch.float32)
        if sys.argv[1:] == ["all"]:
            each_kernel(torch.float32, 8, 64, 128)
            each_kernel(torch.float64, 4, 64, 64)


if __name__ == "__main__":
    main()
