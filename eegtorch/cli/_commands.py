"""What each command does with its config. Each imports torch only after the quick checks."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from eegtorch.cli._deployment import export_command, stream_command
from eegtorch.cli._doctor import doctor_command
from eegtorch.cli._recordings import (
    analyze_command,
    clean_command,
    embed_command,
    predict_command,
    score_command,
)
from eegtorch.cli._training import benchmark_command, pretrain_command, sweep_command, train_command

if TYPE_CHECKING:
    from omegaconf import DictConfig

COMMANDS: dict[str, Callable[["DictConfig"], None]] = {
    "train": train_command,
    "sweep": sweep_command,
    "benchmark": benchmark_command,
    "pretrain": pretrain_command,
    "predict": predict_command,
    "score": score_command,
    "embed": embed_command,
    "analyze": analyze_command,
    "clean": clean_command,
    "stream": stream_command,
    "export": export_command,
    "doctor": doctor_command,
}
