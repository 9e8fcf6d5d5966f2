"""Call a native parser in a helper process, since a damaged file can make it end its process."""

import atexit
import os
import pickle
import subprocess
import sys
import threading
import warnings
from collections.abc import Callable
from typing import Any

from eegtorch.errors import InputError

# Unlike a worker of multiprocessing, it imports only the parser, and starts in a tenth of a second.
_SERVER = """
import os, pickle, signal, sys, warnings
signal.signal(signal.SIGINT, signal.SIG_IGN)
replies = os.fdopen(os.dup(1), "wb")
os.dup2(2, 1)
while sys.stdin.buffer.peek(1):
    function, args, options = pickle.load(sys.stdin.buffer)
    with warnings.catch_warnings(record=True) as caught:
        try:
            outcome = function(*args, **options), None
        except Exception as error:
            outcome = None, error
    pickle.dump((*outcome, [one.message for one in caught]), replies, 5)
    replies.flush()
    del outcome
"""
_LOCK = threading.Lock()
_HELPERS: dict[int, Any] = {}  # by the id of the process that they serve, which a fork changes


def isolated(function: Callable[..., Any], *args: Any, **options: Any) -> Any:
    """Return what another library's function returns. Give it absolute paths."""
    with _LOCK:
        if (helper := _HELPERS.get(os.getpid())) is None:
            helper = _HELPERS[os.getpid()] = subprocess.Popen(
                [sys.executable, "-P", "-c", _SERVER], stdin=subprocess.PIPE, stdout=subprocess.PIPE
            )
        assert helper.stdin is not None and helper.stdout is not None
        try:
            pickle.dump((function, args, options), helper.stdin)
            helper.stdin.flush()
            result, error, caught = pickle.load(helper.stdout)
        except BaseException as cause:
            _end_helper()
            if not isinstance(cause, EOFError | pickle.UnpicklingError):
                raise
            raise InputError(
                "it made its reader crash, so it is damaged or too large; copy it again"
            ) from None
    for warning in caught:
        warnings.warn(warning, stacklevel=2)
    if error is not None:
        raise error
    return result


@atexit.register
def _end_helper() -> None:
    if (helper := _HELPERS.pop(os.getpid(), None)) is not None:
        helper.kill()
        helper.communicate()
