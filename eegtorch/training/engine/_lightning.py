"""What eegtorch changes in Lightning, so that a run can hold dozens of its fits."""

import contextlib
import io
import logging
import signal
import threading
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import lightning
import torch
from lightning.pytorch.callbacks import ModelCheckpoint
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.plugins.io import TorchCheckpointIO
from lightning.pytorch.utilities.exceptions import MisconfigurationException, SIGTERMException

from eegtorch._runtime.files import BackgroundWriter
from eegtorch.errors import InputError
from eegtorch.training.engine._options import TrainerOptions


class FixedEnvironment(LightningEnvironment):
    """Has Lightning start no processes, read nothing from Slurm, and leave the variables alone."""

    def __init__(self, options: TrainerOptions) -> None:
        super().__init__()
        has_joined = options.n_ranks > 1 and torch.distributed.is_initialized()
        rank = torch.distributed.get_rank() if has_joined else 0
        self._node, self._place = divmod(rank, options.devices)

    def local_rank(self) -> int:
        """This process's place on its node."""
        return self._place

    def node_rank(self) -> int:
        """The number of its node."""
        return self._node

    @property
    def creates_processes_externally(self) -> bool:
        """They are running already."""
        return True

    def teardown(self) -> None:
        """They outlive each of Lightning's fits."""


class AtomicCheckpoints(TorchCheckpointIO):
    """Writes the checkpoint at ``own`` while the work goes on, and those of a user's at once."""

    def __init__(self, writer: BackgroundWriter, own: Path) -> None:
        self._writer, self._own = writer, own.resolve()

    def save_checkpoint(
        self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None
    ) -> None:
        """As Lightning's."""
        if Path(path).resolve() != self._own:
            return super().save_checkpoint(checkpoint, path, storage_options)
        content = io.BytesIO()
        torch.save(checkpoint, content)
        self._writer.write(Path(path), content.getvalue())


@contextlib.contextmanager
def quiet_lightning() -> Iterator[None]:
    """Hold back the banners and tips that Lightning would repeat for every fold."""
    loggers = [logging.getLogger(name) for name in ("lightning.pytorch", "lightning.fabric")]
    levels = [logger.level for logger in loggers]
    # A tuning is too long for threads to take turns, so this removes just the filter that it adds.
    warnings.filterwarnings("ignore", module=r"lightning\.")
    added = warnings.filters[0]
    try:
        for logger in loggers:
            logger.setLevel(logging.ERROR)
        yield
    finally:
        with contextlib.suppress(ValueError):
            warnings.filters.remove(added)  # type: ignore[attr-defined]
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


class ResumePoint(ModelCheckpoint):
    """Saves each epoch to one file. As a class of its own, it can stand beside a user's."""

    def __init__(self, path: Path) -> None:
        super().__init__(
            path.parent, path.stem, enable_version_counter=False, save_on_train_epoch_end=True
        )


class OwnSigterm(lightning.Callback):
    """Gives SIGTERM back to whoever had it. Lightning would end the process with status 0."""

    def __init__(self) -> None:
        self._handler = signal.getsignal(signal.SIGTERM)

    def on_train_start(self, *_: Any) -> None:
        """Lightning has set its handler by now."""
        if threading.current_thread() is threading.main_thread() and self._handler is not None:
            signal.signal(signal.SIGTERM, self._handler)


@contextlib.contextmanager
def honest_exits() -> Iterator[None]:
    """Undo Lightning's turning of signals into exits, and report its refusals as bad input."""
    try:
        yield
    except SIGTERMException:
        raise SystemExit(128 + signal.SIGTERM) from None
    except SystemExit as error:
        if isinstance(error.__context__, KeyboardInterrupt):
            raise error.__context__ from None
        raise
    except MisconfigurationException as error:
        cause = " ".join(str(error).split()).rstrip(".")
        raise InputError(f"Lightning refuses the options under trainer: {cause}") from error
