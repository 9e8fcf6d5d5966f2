"""Command-line options that Hydra's grammar would trip over, or that eegtorch reads its own way."""

import re
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from eegtorch.errors import InputError

# Their values are taken as typed: Hydra's grammar would trip over spaces, brackets and accents.
PATH_KEYS = {
    "train": ("output", "data.root", "data.verdicts", "init"),
    "sweep": ("output", "data.root", "init"),
    "analyze": ("input", "output"),
    "clean": ("input", "output"),
    "predict": ("model", "input", "output", "files"),
    "score": ("predictions", "reference", "verdicts", "output"),
    "benchmark": ("output", "data.root"),
    "embed": ("model", "input", "output"),
    "pretrain": ("output", "data.root"),
    "export": ("model", "output"),
    "doctor": (),
    "stream": ("model", "source", "markers", "name"),
}


class CommandLine(NamedTuple):
    """Options as a user typed them.

    Attributes:
        overrides: All of them, in Hydra's grammar.
        paths: The values of the keys that name files. ``data.root`` may name several.
        verbatim: Patterns and accented names, which that grammar refuses.
    """

    overrides: list[str]
    paths: dict[str, str | list[str]]
    verbatim: dict[str, Any]


def read_command_line(items: Sequence[str], path_keys: Sequence[str]) -> CommandLine:
    """Quote what Hydra could not parse, and keep those values as they were typed."""
    line = CommandLine([], {}, {})
    for item in items:
        key, equals, value = item.partition("=")
        if not equals and not item.startswith("~"):
            raise InputError(f"{item} is not an option; write options as key=value")
        if key.lstrip("+") in path_keys and (value != "null" or key == "output"):
            if not value:
                raise InputError(f"{key} is empty; give a path")
            quoted = len(value) > 1 and value[0] == value[-1] and value[0] in "'\""
            if key.endswith("data.root") and _is_a_list(value):
                line.paths["data.root"] = several = _listed(value)
                line.overrides.append(f"{key}=[{','.join(map(quoted_text, several))}]")
                continue
            line.paths[key.lstrip("+")] = value = value[1:-1] if quoted else value
        elif _is_taken_as_typed(item):
            plain = value if key.endswith("pattern") else _plain_value(value)
            line.verbatim[key.lstrip("+")] = plain
        else:
            line.overrides.append(item)
            continue
        line.overrides.append(f"{key}={quoted_text(value)}")
    return line


def _is_a_list(value: str) -> bool:
    """A folder's name may be in brackets too."""
    return value[0] + value[-1] == "[]" and not Path(value).exists()


def _listed(value: str) -> list[str]:
    """Of ``[a, 'b,c']``."""
    items = re.findall(r"""\s*(?:'([^']*)'|"([^"]*)"|([^,]*?))\s*,""", value[1:-1] + ",")
    if not all(paths := ["".join(item) for item in items]):
        raise InputError(f"data.root={value} has an empty path; give folders, as in [A,B]")
    return paths


def quoted_text(text: str) -> str:
    """``text`` as a value in Hydra's grammar."""
    from hydra.core.override_parser.types import Quote, QuotedString

    return QuotedString(escape(text), Quote.single).with_quotes()


def escape(text: str) -> str:
    """``text`` in a form that OmegaConf reads back as it is, never as an interpolation."""
    return re.sub(r"(\\*)\$\{", lambda match: match[1] * 2 + r"\${", text)


def path_value(typed: str, keys: Collection[Any]) -> str:
    """For the config. ``${...}`` is interpolated if it names a resolver or one of ``keys``.

    A file's name may hold such text too, so a path that exists stays as it is.
    """
    path = str(Path(typed).expanduser()) if typed[:2] == "~/" else typed
    found = re.findall(r"\$\{\s*([\w.]+)\s*(:?)", path)
    is_meant = found and all(colon or name.partition(".")[0] in keys for name, colon in found)
    return path if is_meant and not Path(path).exists() else escape(path)


def as_meant(item: str, groups: Collection[str]) -> list[str]:
    """The overrides that do what ``item`` asks for, where Hydra would refuse it."""
    key, _, value = item.partition("=")
    if key[:1] in "+~" or key in groups or key.startswith("hydra"):
        return [item]
    if key.startswith(("trainer.", "task.")):  # their arguments are not all in the config
        key = f"++{key}"
    # Hydra would merge these into the default, or fail to if that is of the other kind.
    replaces = value[:1] == "[" or (value[:1] == "{" and key == "data.events")
    return [*[f"{key}=null"] * replaces, f"{key}={value}"]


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
