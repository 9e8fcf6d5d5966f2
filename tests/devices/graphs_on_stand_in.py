"""CUDA graphs for the stand-in. A replay runs the recorded kernels again on the same memory.

So, as on a GPU, it skips all that Python did, and a wait during a capture is an error.
"""

import contextlib
from functools import partial
from unittest import mock

import torch

from eegtorch.core.numerics import graphs
from tests.devices.stand_in import LEDGER, NAME


class _Graph:
    def __init__(self):
        self.kernels = []

    def pool(self):
        return id(self)

    def replay(self):
        LEDGER.kernels["graph"] += 1
        for kernel in self.kernels:
            kernel()


@contextlib.contextmanager
def _capturing(graph, pool=None, *, capture_error_mode):
    LEDGER.recording = graph.kernels
    try:
        yield
    finally:
        LEDGER.recording = None


def installed():
    fakes = {
        "CUDAGraph": _Graph,
        "graph": _capturing,
        "Stream": mock.MagicMock(),
        "current_stream": mock.MagicMock(),
        "stream": contextlib.nullcontext,
        "get_sync_debug_mode": lambda: LEDGER.sync_debug_mode,
        "set_sync_debug_mode": partial(setattr, LEDGER, "sync_debug_mode"),
    }
    stack = contextlib.ExitStack()
    stack.enter_context(mock.patch.multiple(torch.cuda, **fakes))
    stack.enter_context(mock.patch.object(graphs, "_DEVICES", (NAME,)))
    return stack
