"""Parse the command line, and report what goes wrong. Nothing heavy is imported here."""

import argparse
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from eegtorch import __version__
from eegtorch._runtime.notices import shown_on_stderr
from eegtorch.cli._commands import COMMANDS
from eegtorch.cli._help import help_text
from eegtorch.cli._process import Terminated, prepare, sigterm_raised
from eegtorch.cli._training import grid
from eegtorch.errors import InputError, choices
from eegtorch.kernels import backend, cpu

_TOPICS = ("all", "config", "defaults", "defaults-tree", "plugins", "searchpath")  # of --info


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see eegtorch --help")


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status.

    That is 0; or 2 for bad input, 1 for a system fault, 130 after Ctrl-C and 143 after SIGTERM.
    """
    if argv is None:  # the process is ours, and not that of a program that calls this
        prepare()
    with shown_on_stderr():
        try:
            with sigterm_raised():
                _run(sys.argv[1:] if argv is None else argv)
        except (InputError, OSError, ImportError, MemoryError) as error:
            if os.environ.get("EEGTORCH_TRACEBACK"):
                raise
            print(f"error: {str(error) or 'out of memory'}", file=sys.stderr)
            return 2 if isinstance(error, InputError) else 1
        except (KeyboardInterrupt, Terminated) as error:
            print(
                "interrupted; to go on, repeat the command (train with resume=true)",
                file=sys.stderr,
            )
            return 143 if isinstance(error, Terminated) else 130
    return 0


def _parser() -> _Parser:
    parser = _Parser(add_help=False, allow_abbrev=False)
    parser.add_argument("command", nargs="?")
    parser.add_argument("overrides", nargs="*")
    parser.add_argument("-h", "--help", action="store_true")
    parser.add_argument("--version", action="store_true")
    parser.add_argument("--config-dir", "-cd", "--config-path", "-cp", type=Path)
    parser.add_argument("--show-config", action="store_true")
    parser.add_argument("--config", type=Path)
    parser.add_argument("--config-name", "-cn")
    parser.add_argument("-m", "--multirun", action="store_true")
    parser.add_argument("-r", "--run", action="store_true")
    parser.add_argument("-c", "--cfg", choices=["job", "hydra", "all"])
    parser.add_argument("-p", "--package")
    parser.add_argument("--resolve", action="store_true")
    parser.add_argument("-i", "--info", nargs="?", const="all", choices=_TOPICS)
    parser.add_argument("-sc", "--shell-completion", metavar="REQUEST")
    return parser


def _run(argv: Sequence[str]) -> None:
    args = _parser().parse_intermixed_args(argv)
    if args.command is not None and args.command not in COMMANDS:
        raise InputError(f"{args.command} is not a command; {choices(args.command, COMMANDS)}")
    if args.config_name is not None:  # Hydra's way to name a file
        args.config = Path(args.config_dir or "", f"{args.config_name.removesuffix('.yaml')}.yaml")
        if args.config.stem == args.command and not args.config.exists():
            args.config = None
    if args.show_config:
        args.cfg = args.cfg or "job"
    if (args.resolve or args.package) and not args.cfg:
        raise InputError("--resolve and --package go with --cfg; add --cfg job")
    if args.version:
        print(f"eegtorch {__version__}")
        print(f"kernels: {backend()}" + (f" ({name})" if (name := cpu.chosen()) else ""))
    elif args.shell_completion:
        from eegtorch.cli._completion import complete

        complete(args.shell_completion)
    elif args.help or args.command is None:
        print(help_text(args.command, args.config_dir))
    else:
        _under_hydra(args)


def _under_hydra(args: argparse.Namespace) -> None:
    from eegtorch._runtime import hydra_app
    from eegtorch._runtime.hydra_loader import Loader, own_hydra

    given = args.overrides, args.config_dir, args.config
    with own_hydra(args.command):
        loader = Loader(args.command, *given)
        if args.cfg:
            hydra_app.show(loader, args.cfg, args.package, args.resolve)
        elif args.info:
            hydra_app.show_info(loader, args.info)
        elif not (args.multirun or hydra_app.asks_for_multirun(loader)):
            hydra_app.run(loader, COMMANDS[args.command])
        elif args.command == "train":
            grid(*given)
        else:
            raise InputError("--multirun is for train; for a search use eegtorch sweep")
