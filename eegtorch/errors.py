"""The errors that a user can put right. The command line prints them without a traceback.

Catch :class:`InputError` to handle any of them. Its message names the cause and the remedy.
"""

import difflib
import re
from collections.abc import Iterable

__all__ = ["InputError", "MissingFileError"]


class InputError(ValueError):
    """An argument, option or file is unusable. The message names the cause and the remedy.

    It is a ``ValueError``.
    """


class MissingFileError(InputError, FileNotFoundError):
    """A file or folder that was asked for does not exist.

    It is both an :class:`InputError` and a ``FileNotFoundError``.
    """


def choices(given: object, known: Iterable[object], most: int = 24) -> str:
    """The end of a message about a mistyped name: the nearest match, then what there is."""
    names = [str(name) for name in known]
    nearest = difflib.get_close_matches(str(given), names, n=1)
    hint = f"did you mean {nearest[0]}? " if nearest else ""
    listed = ", ".join(names[:most]) + (", ..." if len(names) > most else "")
    return f"{hint}Choose from: {listed}" if hint else f"choose from: {listed}"


def brief(error: BaseException) -> str:
    """The message and its cause on one line, without OmegaConf's trailer and Hydra's links."""
    text = " ".join(filter(None, [str(error), str(error.__cause__ or "")]))
    lines = [line.strip() for line in text.splitlines()]
    kept = [line for line in lines if not re.match(r"full_key|\w+_type=|See http", line)]
    return " ".join(dict.fromkeys(filter(None, kept))).rstrip(".")
