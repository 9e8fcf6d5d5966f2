"""Damage small files at random, and see that only ``InputError`` comes out of the parsers.

python experiments/fuzz.py [--seconds 60] [--seed 0] [PARSER ...]
"""

import argparse
import random
import resource
import signal
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from collections.abc import Callable
from pathlib import Path

from _fuzz_samples import samples

from eegtorch.errors import InputError

_LONGEST = 5  # seconds for one file
_MEMORY = 3 * 2**30
_PIECES = [
    *(b"", b"\0", b"\n", b"\r", b"\t", b",", b";", b":", b'"', b" ", b"-", b".", b"#", b"\xff\xfe"),
    *(
        b"0",
        b"-1",
        b"1e308",
        b"1e-308",
        b"nan",
        b"inf",
        b"99999999",
        b"9" * 400,
        b"n/a",
        b"#DIV/0!",
    ),
    *(b"23:59:60", "\u0663\u00b2".encode(), b"\x14", b"\x15", b"\xff\xff\xff\x7f"),
]


def damaged(content: bytes, rng: random.Random) -> bytes:
    for _ in range(rng.choice([1, 1, 2, 4, 16])):
        at = rng.randrange(1 + min(len(content), rng.choice([300, 1500, len(content) + 1])))
        size, piece = rng.choice([0, 1, 1, 2, 8, 60]), rng.choice(_PIECES)
        lines = content.splitlines(True) or [b""]
        a, b = sorted(rng.randrange(len(lines)) for _ in range(2))
        content = rng.choice(
            [
                content[:at] + piece + content[at + size :],
                content[:at] + piece + content[at + len(piece) :],
                content[:at] + piece + content[at + len(piece) :],
                content[:at] + rng.randbytes(size) + content[at + size :],
                content[: rng.randrange(len(content) + 1)],
                b"".join(lines[:a] + lines[b:]),
                b"".join(lines[:b] + lines[a:]),
            ]
        )
    return content


class TooSlow(BaseException):
    """No handler of the project's catches this."""


def fuzz(file: Path, read: Callable[[], object], seconds: float, rng: random.Random) -> Counter:
    original, outcomes, end = file.read_bytes(), Counter(), time.monotonic() + seconds
    while time.monotonic() < end:
        file.write_bytes(content := damaged(original, rng))
        signal.alarm(_LONGEST)
        try:
            read()
            outcomes["read"] += 1
        except InputError:
            outcomes["refused"] += 1
        except (Exception, TooSlow) as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            fault = f"{type(error).__name__} at {Path(place.filename).name}:{place.lineno}"
            if not outcomes[fault]:
                with tempfile.NamedTemporaryFile(suffix=f"-{file.name}", delete=False) as kept:
                    kept.write(content)
                print(f"{fault}: {str(error)[:100]}; kept as {kept.name}", file=sys.stderr)
            outcomes[fault] += 1
        finally:
            signal.alarm(0)
    file.write_bytes(original)
    return outcomes


def _time_out(*_: object) -> None:
    raise TooSlow


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parsers", nargs="*", metavar="PARSER")
    parser.add_argument("--seconds", type=float, default=60, help="for each parser")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    signal.signal(signal.SIGALRM, _time_out)
    resource.setrlimit(resource.RLIMIT_DATA, (_MEMORY, _MEMORY))
    rng, faults = random.Random(args.seed), 0
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        for name, cases in samples(Path(folder)).items():
            if name in (args.parsers or [name]):
                each = (fuzz(file, read, args.seconds / len(cases), rng) for file, read in cases)
                outcomes = sum(each, Counter())
                faults += len(outcomes.keys() - {"read", "refused"})
                print(name, dict(outcomes), flush=True)
    sys.exit(faults > 0)


if __name__ == "__main__":
    main()
