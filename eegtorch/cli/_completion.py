"""Tab completion. Hydra's knows nothing of commands, so the command is taken off its line."""

import os
import re
from pathlib import Path
from unittest import mock

from eegtorch._runtime import hydra_app
from eegtorch._runtime.hydra_loader import Loader, own_hydra
from eegtorch.cli._commands import COMMANDS


def complete(request: str) -> None:
    """Answer ``install=SHELL``, ``uninstall=SHELL``, or the shell's ``query=SHELL``."""
    command, folder, line = "train", None, os.environ.get("COMP_LINE", "")
    if request.startswith("query="):
        command, *rest = re.sub(r"^.*?eegtorch\s*", "", line, count=1).split(" ")
        if not rest or command not in COMMANDS:
            print(*(name for name in COMMANDS if name.startswith(command)))
            return
        if found := re.search(r"(?:--config-dir|-cd)[ =](\S+)", line):
            folder = Path(found[1]) if Path(found[1]).is_dir() else None
        line = " ".join(["eegtorch", *(w for w in rest[:-1] if "=" in w and w[0] != "-"), rest[-1]])
        if rest[-1].startswith("-"):
            return
    with own_hydra(command), mock.patch.dict(os.environ, COMP_LINE=line):
        hydra_app.complete(Loader(command, [], folder), [request])
