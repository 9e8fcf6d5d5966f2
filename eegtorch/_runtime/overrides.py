"""Command-line options that Hydra's grammar would trip over, and grids of them."""

import itertools
import re
from collections.abc import Sequence
from typing import Any

from eegtorch.errors import InputError

# Their values are taken as typed: Hydra's grammar would trip over spaces, brackets and accents.
PATH_KEYS = {
    "train": ("output", "data.root", "init"),
    "sweep": ("output", "data.root", "init"),
    "analyze": ("input", "output"),
    "clean": ("input", "output"),
    "predict": ("model", "input", "output"),
}


def split_off_paths(
    overrides: Sequence[str], keys: Sequence[str]
) -> tuple[dict[str, str], list[str]]:
    """The values of those keys as typed, and the other overrides."""
    paths, rest = {}, []
    for item in overrides:
        key, equals, value = item.partition("=")
        if not equals and not item.startswith("~"):
            raise InputError(f"{item} is not an option; write options as key=value")
        if key.lstrip("+") not in keys:
            rest.append(item)
        elif not value:
            raise InputError(f"{key} is empty; give a path")
        else:
            quoted = len(value) > 1 and value[0] == value[-1] and value[0] in "'\""
            paths[key.lstrip("+")] = value[1:-1] if quoted else value
    return paths, rest


def split_off_unparsable(overrides: Sequence[str]) -> tuple[dict[str, Any], list[str]]:
    """Patterns and accented names, which Hydra's grammar refuses, as typed; and the overrides.

    Those keep a null in the place of each, so that Hydra still checks its key.
    """
    typed_in, rest = {}, []
    for item in overrides:
        key, _, value = item.partition("=")
        if _is_taken_as_typed(item):
            typed_in[key.lstrip("+")] = value if key.endswith("pattern") else _plain_value(value)
            item = f"{key}=null"
        rest.append(item)
    return typed_in, rest


def _is_taken_as_typed(item: str) -> bool:
    from hydra.core.override_parser.overrides_parser import OverridesParser
    from hydra.errors import HydraException

    key, _, value = item.partition("=")
    if value.isascii() and not key.endswith("pattern"):
        return False
    try:
        OverridesParser.create().parse_override(item)
    except HydraException:
        return True
    return key.endswith("pattern") and value[:1] in ("[", "{")


def _plain_value(text: str) -> Any:
    """A flat list or mapping of names, or else the text."""

    def bare(name: str) -> str:
        return name.strip().strip("'\"")

    if text[0] + text[-1] == "[]":
        return list(map(bare, text[1:-1].split(",")))
    if text[0] + text[-1] == "{}":
        return {bare(a): bare(b) for a, _, b in (p.partition(":") for p in text[1:-1].split(","))}
    return text


def expand_grid(overrides: Sequence[str]) -> list[list[str]]:
    """The overrides of each job, by Hydra's grammar: ``a=1,2`` or ``a=range(5)``."""
    from hydra.core.override_parser.overrides_parser import OverridesParser
    from hydra.errors import HydraException

    paths, rest = split_off_paths(overrides, PATH_KEYS["train"])
    axes = []
    for item in rest:
        if _is_taken_as_typed(item):
            axes.append([item])
            continue
        try:
            parsed = OverridesParser.create().parse_override(item)
            values = list(parsed.sweep_string_iterator()) if parsed.is_sweep_override() else None
        except HydraException as error:
            raise InputError(f"{item}: {brief(error)}; write a grid as key=a,b,c") from error
        axes.append(
            [item] if values is None else [f"{parsed.get_key_element()}={v}" for v in values]
        )
    return [
        [*job, *(f"{key}='{path}'" for key, path in paths.items())]
        for job in itertools.product(*axes)
    ]


def brief(error: BaseException) -> str:
    """The message and its cause on one line, without OmegaConf's trailer and Hydra's links."""
    text = " ".join(filter(None, [str(error), str(error.__cause__ or "")]))
    lines = [line.strip() for line in text.splitlines()]
    kept = [line for line in lines if not re.match(r"full_key|\w+_type=|See http", line)]
    return " ".join(dict.fromkeys(filter(None, kept))).rstrip(".")
