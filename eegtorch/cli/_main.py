"""Parse the command line, and report what goes wrong. Nothing heavy is imported here."""

import argparse
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from eegtorch import __version__
from eegtorch._runtime.config import compose
from eegtorch._runtime.notices import shown_on_stderr
from eegtorch.cli._commands import COMMANDS, grid
from eegtorch.cli._help import help_text
from eegtorch.cli._process import prepare
from eegtorch.errors import InputError, choices
from eegtorch.kernels import backend, cpu


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see eegtorch --help")


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. Returns 0, or 2 for bad input, 1 for a system fault, 130 if interrupted."""
    if argv is None:  # the process is ours, and not that of a program that calls this
        prepare()
    with shown_on_stderr():
        try:
            _run(sys.argv[1:] if argv is None else argv)
        except (InputError, OSError, ImportError, MemoryError) as error:
            if os.environ.get("EEGTORCH_TRACEBACK"):
                raise
            print(f"error: {str(error) or 'out of memory'}", file=sys.stderr)
            return 2 if isinstance(error, InputError) else 1
        except KeyboardInterrupt:
            print(
                "interrupted; to go on, repeat the command (train with resume=true)",
                file=sys.stderr,
            )
            return 130
    return 0


def _run(argv: Sequence[str]) -> None:
    parser = _Parser(add_help=False, allow_abbrev=False)
    parser.add_argument("command", nargs="?")
    parser.add_argument("overrides", nargs="*")
    parser.add_argument("-h", "--help", action="store_true")
    parser.add_argument("--version", action="store_true")
    parser.add_argument("--config-dir", type=Path)
    parser.add_argument("--show-config", action="store_true")
    parser.add_argument("--config", type=Path)
    parser.add_argument("--config-name")
    parser.add_argument("-m", "--multirun", action="store_true")
    args = parser.parse_intermixed_args(argv)
    if args.command is not None and args.command not in COMMANDS:
        raise InputError(f"{args.command} is not a command; {choices(args.command, COMMANDS)}")
    if args.config_name is not None:  # Hydra's way to name a file
        args.config = Path(args.config_dir or "", f"{args.config_name.removesuffix('.yaml')}.yaml")
    if args.multirun and args.command != "train":
        raise InputError("--multirun is for train; for a search use eegtorch sweep")
    given = args.overrides, args.config_dir, args.config
    if args.version:
        print(f"eegtorch {__version__}")
        print(f"kernels: {backend()}" + (f" ({name})" if (name := cpu.chosen()) else ""))
    elif args.help or args.command is None:
        print(help_text(args.command, args.config_dir))
    elif args.show_config:
        from omegaconf import OmegaConf

        print(OmegaConf.to_yaml(compose(args.command, *given)), end="")
    elif args.multirun:
        grid(*given)
    else:
        COMMANDS[args.command](compose(args.command, *given))
