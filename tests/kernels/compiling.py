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
from eegtorch import forward, spectral
from eegtorch.forward._galerkin import couple
from eegtorch.kernels import gpu
from eegtorch.kernels._operation import OPERATIONS
from eegtorch.kernels.gpu import launching
from tests import interpreter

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


def each_kernel(dtype, order, n, wide):
    """With a filter of that order, ``n`` channels, and so many short entries in PARAFAC."""

    def run(name, *arguments):
        both_passes(OPERATIONS[name], *arguments)

    def ones(*shape, learns=False):
        return torch.ones(shape, dtype=dtype, requires_grad=learns)

    edges, rank = torch.tensor([[0.1, 0.2]]).double(), max(2, order)
    run("butterworth", ones(1, 3000), edges, order, 2, 9)
    run(
        "butterworth",
        ones(1, 3000 if order > 2 else 30),
        edges.clone().requires_grad_(),
        order,
        2,
        0,
    )
    run("bank_covariance", ones(1, n, 50), edges, ones(1, 16, n), order, 2, 9 * (order > 2), 0.1)
    run("convolution", ones(2, 20, learns=True), ones(2, 24, 2), 24, 11, 2, False, True)
    run("phase_locking", ones(1, 3, 600, learns=True), ones(1, 3, 600), False)
    run("matrix_function", ones(1, n, n, learns=True), 0, True)
    run("dwt", ones(1, 99, learns=True), ones(2, 8), 2, 0)
    for nonnegative in (False, True)[: 1 + (order > 2)]:
        short = ones(1, rank, wide), [wide - 11, 11]
        run("parafac", ones(1, (wide - 11) * 11, 99), *short, False, 9, 0.1, nonnegative)


def float64_kernels():
    couple(sphere := forward.icosphere(0), sphere, torch.device("cpu"))
    spectral.ar(torch.randn(2, 99), 16)


def main():
    triton.runtime.driver.set_active(driver := Driver())

    def compile_only(kernel, n, arguments, constants):
        for driver.architecture in ARCHITECTURES:
            with contextlib.redirect_stdout(io.StringIO()) as log:
                made = kernel.warmup(*arguments, grid=(n,), **constants)
            if said := log.getvalue():
                found = {
                    "kernel": kernel.__name__,
                    "target": re.search(r"\.target (sm_\d+)", made.asm["ptx"])[1],
                    "registers": int(re.search(r"(\d+) registers", said)[1]),
                    "spilled": sum(map(int, re.findall(r"(\d+) bytes spill", said))),
                    "shared": made.metadata.shared,
                    "reduced": re.findall(r"\S*\.b?(?:tf32|f16)\S*", made.asm["ptx"])[:1],
                }
                print(json.dumps(found), flush=True)

    with (
        tempfile.TemporaryDirectory() as os.environ["TRITON_CACHE_DIR"],
        interpreter.unchecked(),
        mock.patch.object(gpu, "is_interpreted", return_value=True),
        mock.patch.object(launching, "_start", compile_only),
    ):
        each_kernel(torch.float32, 2, 16, 32)
        float64_kernels()
        if sys.argv[1:] == ["all"]:
            each_kernel(torch.float32, 8, 64, 128)
            each_kernel(torch.float64, 4, 64, 64)


if __name__ == "__main__":
    main()
