"""One tuning on all ranks of a distributed run, under Lightning's DDP."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import torch.distributed as dist
from lightning.pytorch.loggers.logger import DummyLogger

from eegtorch.training.engine._distributed import start_on_other_ranks
from eegtorch.training.engine._lightning import FixedEnvironment
from eegtorch.training.engine._monitor import Monitor
from eegtorch.training.engine._tune import TuneJob


def tune_on_all_ranks(
    job: TuneJob, on_epoch: Callable[[int], None], loggers: Sequence[Any]
) -> Monitor:
    """For rank 0 to call. The others get a copy of the job."""
    job.pipeline.cpu()
    start_on_other_ranks(partial(_take_part, job, lambda _: None, [DummyLogger() for _ in loggers]))
    return _take_part(job, on_epoch, loggers)


def _take_part(job: TuneJob, on_epoch: Callable[[int], None], loggers: Sequence[Any]) -> Monitor:
    return job.run(on_epoch, _RankEnvironment(job.settings.devices), loggers)


class _RankEnvironment(FixedEnvironment):
    """Tells Lightning where this process stands in the group that it has already joined."""

    def __init__(self, ranks_per_node: int) -> None:
        super().__init__()
        self._node, self._place = divmod(dist.get_rank(), ranks_per_node)

    def local_rank(self) -> int:
        return self._place

    def node_rank(self) -> int:
        return self._node
