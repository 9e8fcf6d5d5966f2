"""CUDA graphs for the stand-in. A replay runs the recorded kernels again on the same memory.

So, as on a GPU, it skips all that Python did, and a wait during a capture is an error.
"""

import contextlib
from unittest import mock

import torch

from eegtorch.core.numerics import graphs
from tests.devices.stand_in import LEDGER, NAME


class _Graph:
    def __init__(self):
        self.kernels = []

    def replay(self):
        LEDGER.kernels["graph"] += 1
        for kernel in self.kernels:
            kernel()


@contextlib.contextmanager
def _capturing(graph, **_):
    LEDGER.recording = graph.kernels
    try:
        yield
    finally:
        LEDGER.recording = None


@contextlib.contextmanager
def installed():
    idle = ("Stream", "stream", "current_stream", "synchronize")
    fakes = {name: mock.MagicMock() for name in idle}
    fakes["stream"] = lambda _: contextlib.nullcontext()
    with (
        mock.patch.multiple(torch.cuda, CUDAGraph=_Graph, graph=_capturing, **fakes),
        mock.patch.object(torch.cuda.graphs, "graph_pool_handle"),
        mock.patch.object(graphs, "_DEVICES", (NAME,)),
    ):
        yield
