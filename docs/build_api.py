"""Write docs/api/ from the docstrings: ``make docs``."""

import importlib
import inspect
import re
from pathlib import Path
from typing import Any

import eegtorch

FOLDER = Path(__file__).parent / "api"
PACKAGES = eegtorch._SUBPACKAGES


def signature(item: Any) -> str:
    """Without annotations, ``self`` and private fields."""
    if inspect.isclass(item) and not hasattr(item, "_fields"):
        item = item.__init__
        if not item.__module__.startswith("eegtorch"):
            return "()"
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for name, parameter in inspect.signature(item).parameters.items()
        if name != "self" and name[0] != "_"
    ]
    return str(inspect.Signature(parameters))


def prose(item: Any) -> str:
    """A Google docstring as Markdown."""
    text = re.sub(r":\w+:`~?(?:eegtorch\.)?(.*?)`", r"`\1`", inspect.getdoc(item) or "").replace(
        "``", "`"
    )
    head, *sections = re.split(r"\n\n(Args|Attributes|Returns|Raises):\n", text)
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        body = re.sub(r"\n {8}", " ", body)
        if title in ("Args", "Attributes"):
            head += "\n\n" + "Attributes:\n\n" * (title == "Attributes")
            head += re.sub(r"(?m)^    (\S+):", r"- `\1`:", body)
        else:
            head += f"\n\n{title}: {' '.join(body.split())}"
    return head


def methods(cls: type) -> list[str]:
    """A line for each public one of our own, but those that all stages or simulators have."""
    lines = []
    for name, member in inspect.getmembers(cls):
        function = member.fget if isinstance(member, property) else member
        if (
            name[0] == "_"
            or name.startswith(("output_", "extra_"))
            or not inspect.isfunction(function)
        ):
            continue
        owner = function.__qualname__.partition(".")[0]
        inherited = owner in ("Stage", "Dynamics") and owner != cls.__name__
        if function.__module__.startswith("eegtorch") and not inherited:
            call = name if isinstance(member, property) else name + signature(function)
            lines.append(f"**`.{call}`** {prose(function)}")
    return lines


def page(name: str) -> str:
    """One subpackage's."""
    package = importlib.import_module(f"eegtorch.{name}")
    parts = [f"# eegtorch.{name}", prose(package)]
    for key in sorted(package.__all__, key=lambda key: (key.lower(), key)):
        item = getattr(package, key)
        if not callable(item):
            shown = dict(item) if hasattr(item, "items") else item
            parts += [f"## {key}", f"`{shown!r}`"]
            continue
        if item.__name__ != key and item.__name__ in package.__all__:
            parts += [f"## {key}", f"Another name for `{item.__name__}`."]
            continue
        parts += [f"## {key}", f"`{key}{signature(item)}`", prose(item)]
        if inspect.isclass(item):
            parts += methods(item)
        if defaults := getattr(item, "defaults", None):
            parts.append(f"Defaults: {', '.join(f'`{k}={v:g}`' for k, v in defaults.items())}.")
    return "\n\n".join(parts) + "\n"


def pages() -> dict[str, str]:
    """By file name."""
    rows = (
        f"| [{name}]({name}.md) | {prose(getattr(eegtorch, name)).splitlines()[0]} |"
        for name in PACKAGES
    )
    index = "# API reference\n\n`make docs` builds these pages from the docstrings.\n\n"
    index += "| Package | Holds |\n|---|---|\n"
    return {
        "README.md": index + "\n".join(rows) + "\n",
        **{f"{name}.md": page(name) for name in PACKAGES},
    }


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for file, content in pages().items():
        (FOLDER / file).write_text(content, encoding="utf-8")
