"""One tuning on all ranks of a distributed run, under Lightning's DDP."""

from collections.abc import Callable
from functools import partial

import torch.distributed as dist
from lightning.pytorch.strategies import DDPStrategy

from eegtorch.training.engine._distributed import start_on_other_ranks
from eegtorch.training.engine._monitor import Monitor
from eegtorch.training.engine._tune import FixedEnvironment, TuneJob


def tune_on_all_ranks(job: TuneJob, on_epoch: Callable[[int], None]) -> Monitor:
    """For rank 0 to call. The others get a copy of the job."""
    job.pipeline.cpu()
    start_on_other_ranks(partial(_take_part, job, lambda _: None))
    return _take_part(job, on_epoch)


def _take_part(job: TuneJob, on_epoch: Callable[[int], None]) -> Monitor:
    environment = _RankEnvironment(job.settings.devices)
    return job.run(on_epoch, environment, DDPStrategy(find_unused_parameters=True))


class _RankEnvironment(FixedEnvironment):
    """Tells Lightning where this process stands in the group that it has already joined."""

    def __init__(self, ranks_per_node: int) -> None:
        super().__init__()
        self._node, self._place = divmod(dist.get_rank(), ranks_per_node)

    def local_rank(self) -> int:
        return self._place

    def node_rank(self) -> int:
        return self._node
