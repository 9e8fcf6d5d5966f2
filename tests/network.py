"""Run a command where there is no network but loopback."""

import functools
import subprocess
import sys

import pytest

# What `ip link set lo up` does, without needing iproute2.
_UP = """import fcntl, os, socket, struct, sys
fcntl.ioctl(socket.socket(), 0x8914, struct.pack("16sH14x", b"lo", 0x1049))
os.execvp(sys.argv[1], sys.argv[1:])
"""


def _wrapped(command):
    return ["unshare", "--net", "--map-root-user", sys.executable, "-c", _UP, *map(str, command)]


@functools.cache
def _refusal():
    try:
        done = subprocess.run(_wrapped(["true"]), capture_output=True, text=True)
    except OSError as error:
        return str(error)
    return done.returncode and done.stderr.strip()


def isolated(command):
    """The command, in a network namespace of its own. It skips the test if none can be made."""
    if reason := _refusal():
        pytest.skip(f"needs a network namespace with only loopback: {reason}")
    return _wrapped(command)
