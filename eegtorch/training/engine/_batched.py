"""Cross-validate closed-form models without a loop over folds or over settings."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch

from eegtorch.core.numerics.chunking import free_bytes
from eegtorch.data import Trials
from eegtorch.models import Pipeline
from eegtorch.models.internal import CrossFit, Memo, Split, can_cross_fit
from eegtorch.training.engine._options import Options

_KEPT, _AT_ONCE = 2**30, 2**27  # bytes on a CPU: of stages' outputs, and of folds' input in a pass


def is_closed_form(options: Options, trials: Trials) -> bool:
    """Return whether a fold's model is just its stages' fits on all of its training set."""
    trainer, adaptation = options.trainer, options.adaptation
    recentres = adaptation is not None and adaptation.centre is not None
    others = (
        options.pretrain,
        options.prior,
        trainer.max_epochs,
        trainer.balance_subjects,
        recentres,
    )
    is_whole = len(trials) <= (trainer.sample_size or len(trials)) and not trials.windowing.frame
    return options.share and is_whole and not any(others)


class BatchedFolds:
    """The held-out answers of some folds, for one set of pipelines after another.

    ``trial_bytes`` is the size of a raw trial, if ``trials`` have passed some stages.
    """

    def __init__(
        self, trials: Trials, splits: Sequence[Split], options: Options, trial_bytes: int = 0
    ) -> None:
        self._trials, self._splits, self._device = trials, splits, options.trainer.device
        on_cpu, room = self._device.type == "cpu", free_bytes(self._device)
        self._memo = Memo(min(_KEPT, room / 4) if on_cpu else room / 4)
        size = trial_bytes or trials.x.nbytes // len(trials)
        most = min(_AT_ONCE, room / 32) if on_cpu else room / 64
        n_folds = most / size / max(len(a) + len(b) for a, b in splits)
        self._at_once = max(1, int(min(n_folds, len(splits))))  # a device may state no limit
        # Folds that share trials stay together. A GPU takes all people at once, if they fit.
        parts: list[tuple[set[int], list[int]]] = []
        for k, split in enumerate(splits):
            rows = set(np.concatenate(split).tolist())
            joins = not on_cpu and trials.x.nbytes < most
            part = next((part for part in parts if joins or not part[0].isdisjoint(rows)), None)
            if part is None:
                parts.append(part := (set(), []))
            part[0].update(rows)
            part[1].append(k)
        self._parts = [(np.array(sorted(rows)), own) for rows, own in parts]
        # Beyond that, a plain fit takes care to hold no stage's whole output.
        limit = min(1e9 * options.trainer.fit_memory, room / 12) / 4
        self._fits_in = max(len(rows) for rows, _ in parts) * size <= limit
        self._held: dict[int, CrossFit] = {}

    def answers(self, pipelines: Sequence[Pipeline]) -> list[list[Any] | None]:
        """Return each one's answers for each fold; or None for one that needs the plain loop."""
        found: dict[int, dict[int, Any]] = {
            k: {}
            for k, pipeline in enumerate(pipelines)
            if self._fits_in and can_cross_fit(pipeline)
        }
        for number, (_, own) in enumerate(self._parts):
            chosen = list(found)
            each = self._part(number).outputs([pipelines[k] for k in chosen]) if chosen else []
            for k, outputs in zip(chosen, each, strict=True):
                if outputs is None or not all(map(self._is_sound, outputs)):
                    del found[k]
                    continue
                answers = (one if self._trials.regression else one.softmax(-1) for one in outputs)
                found[k] |= zip(own, (one.tolist() for one in answers), strict=True)
        order = range(len(self._splits))
        return [[found[k][i] for i in order] if k in found else None for k in range(len(pipelines))]

    def _is_sound(self, output: torch.Tensor) -> bool:
        return output.shape[1:] == (len(self._trials.classes),) and bool(output.isfinite().all())

    def _part(self, number: int) -> CrossFit:
        if number in self._held:
            return self._held[number]
        rows, own = self._parts[number]
        splits = [
            (rows.searchsorted(a), rows.searchsorted(b))
            for a, b in map(self._splits.__getitem__, own)
        ]
        x = self._trials.read(rows).to(self._device)
        part = CrossFit(x, self._trials.y[rows], splits, self._memo, self._at_once)
        if self._trials.x.nbytes < _KEPT / 2:
            self._held[number] = part
        return part
