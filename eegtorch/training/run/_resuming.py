"""Go on with a run or a sweep: with the options and the trials that it began with."""

import copy
import hashlib
import inspect
import warnings
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from omegaconf import OmegaConf

from eegtorch._runtime.config import flattened, options
from eegtorch._runtime.hydra_loader import compose
from eegtorch._runtime.notices import notify
from eegtorch._runtime.targets import locate
from eegtorch.data import Trials
from eegtorch.errors import InputError
from eegtorch.training._compat import OF_INPUT, upgraded

_MOST_DIGESTED, _BATCH = 512, 256
# These say how to run the command, so they are never taken from a stored one.
_OF_THE_COMMAND = (
    *("output", "overwrite", "resume", "workers", "trials", "group_size", "launcher", "trust"),
    *("given", "trainer.progress", "trainer.accelerator"),
)
# These may be given anew, as they change no result. The data's digest is compared, not its place.
_FREE = (
    *("share", "logger", "report.relevance", "report.bci"),
    *("data.root", "data.download", "data.mirror"),
    *("data.memory", "trainer.compile", "trainer.capture", "trainer.num_workers"),
    *("trainer.prefetch_factor", "trainer.tensorboard", "trainer.logger", "trainer.profiler"),
    *("trainer.enable_progress_bar", "trainer.log_every_n_steps", "trainer.epochs_on_request"),
)


def continued(
    stored: dict[str, Any], content: dict[str, Any], command: str, what: str, remedy: str
) -> dict[str, Any]:
    """Return the config to go on with: the stored one, wherever the user gave nothing.

    An option is given if the command names it, or if its value is not what the shipped files
    alone would give. Raise if such an option would change the result.
    """
    named = content.get("given", [])
    groups = [item for item in named if item in stored.get("given", named) and _is_shipped(item)]
    named = [item.partition("=")[0] for item in named if item not in groups]
    plain: Any = OmegaConf.to_container(compose(command, groups), resolve=True)
    result, changed = copy.deepcopy(upgraded(stored)), []
    before, now, shipped = flattened(result), flattened(content), flattened(plain)
    # Without the names of its groups, only the classes can show that a stored config is another.
    by_class = command == "sweep" or ("given" not in stored and bool(groups))
    for key in before | now:
        if before.get(key) == now.get(key) or _is_under(key, _OF_THE_COMMAND):
            continue
        is_class = key.endswith("._target_") and _is_under(key, ("data", "split", "model"))
        is_given = _is_under(key, named) or now.get(key) != shipped.get(key)
        if not (is_given or (is_class and by_class)):
            changed += [key] * (key in before)
        elif _is_under(key, _FREE):
            _copy(next(free for free in _FREE if _is_under(key, [free])), content, result)
        elif key in (before if key in named else flattened(stored)) or now.get(
            key
        ) not in _defaults(key, stored, shipped):
            raise InputError(
                f"{key} is {now.get(key)}, but {what} began with {before.get(key)}; {remedy}"
            )
    for key in _OF_THE_COMMAND:
        _copy(key, content, result)
    if changed := [key for key in changed if not _is_under(key, _FREE)]:
        more = f" and {len(changed) - 6} more" * (len(changed) > 6)
        notify(f"{what} goes on with its own {', '.join(changed[:6])}{more}")
    return result


def _is_shipped(item: str) -> bool:
    group, _, name = item.partition("=")
    return name in options(group)


def _is_under(key: str, parents: Iterable[str]) -> bool:
    return any(f"{key}.".startswith(f"{parent}.") for parent in parents)


def _copy(key: str, source: dict[str, Any], target: dict[str, Any]) -> None:
    group, _, name = key.rpartition(".")
    source, target = (source[group], target[group]) if group else (source, target)
    target.update({name: source[name]}) if name in source else target.pop(name, None)


def _defaults(key: str, stored: dict[str, Any], shipped: Mapping[str, Any]) -> list[Any]:
    """Return the values at which an option that the stored config lacks changes nothing."""
    group, _, name = key.partition(".")
    if group in ("data", "split"):
        found = inspect.signature(locate(stored[group]["_target_"])).parameters.get(name)
        return [None, found and found.default]
    return [None] if group in ("model", "search") else [None, shipped.get(key)]


class Digest(NamedTuple):
    """Stands for a data set. ``loader`` is the name of the function that gave it."""

    text: str
    loader: str
    follows_from_config: bool

    @classmethod
    def of(cls, trials: Trials, loader: str, will_be_aligned: bool) -> "Digest":
        """Digest the signals and labels. In a corpus, which may take hours, some stand for all."""
        digest = hashlib.sha256()
        follows_from_config = trials.simulated and loader.startswith("eegtorch.")
        if not follows_from_config:  # the last bits of simulated trials depend on the kernels
            is_corpus = trials.derives_montage or trials.windowing.frame
            stride = 1 + len(trials) // _MOST_DIGESTED if is_corpus else 1
            for part in trials.x[::stride].split(_BATCH):
                digest.update(part.contiguous().numpy().data)
        columns: list[Any] = [trials.y, trials.subject, trials.run]
        if trials.y.ndim > 1:
            digest.update(np.ascontiguousarray(columns.pop(0)).data)
        digest.update(repr([column.tolist() for column in columns]).encode())
        mark = OF_INPUT if follows_from_config or will_be_aligned else ""
        return cls(mark + digest.hexdigest(), loader, follows_from_config)

    def check(self, stored: str, since: str, remedy: str) -> None:
        """Refuse data other than that of the ``stored`` digest."""
        if self.text.startswith(OF_INPUT) and not stored.startswith(OF_INPUT):
            if not self.follows_from_config:
                warnings.warn(
                    f"the data cannot be compared with what it was when {since}, as its digest "
                    f"is of trials that an earlier eegtorch aligned; if it has changed, {remedy}",
                    stacklevel=2,
                )
        elif stored != self.text:
            if not self.loader.startswith("eegtorch."):
                remedy += (
                    f". If {self.loader} uses eegtorch's operators, their rounding may be all "
                    "that changed; set EEGTORCH_KERNELS to the form that ran then"
                )
            raise InputError(f"the data has changed since {since}; {remedy}")
