"""Speed on a GPU: each kernel beside its rivals, and the main jobs beside the machine's CPU.

    EEGTORCH_DATA=DIR python experiments/gpu.py --device cuda --output DIR [ROW ...]
    EEGTORCH_DATA=DIR python experiments/gpu.py --device cpu --quick --output DIR    (a rehearsal)

Each row has a process of its own, so that no fault ends another row. All prepare at once, since
compiling takes most of the time. They are then timed one at a time, while the others sleep.
"""

import argparse
import json
import multiprocessing
import os
import signal
import sys
import tempfile
import time
import traceback
import warnings
from collections.abc import Iterator
from importlib import metadata
from multiprocessing.connection import Connection
from pathlib import Path

import _gpu_jobs
import _gpu_kernels
from _gpu_race import READY, Record, Setup, first_line
from _timing import duration, hardware

from eegtorch._runtime.devices import choose_device
from eegtorch._runtime.files import write_json
from eegtorch.errors import InputError

# The sweep is last, because it takes all the time that is left.
ROWS = {
    "scan": _gpu_jobs.scan,
    "step": _gpu_jobs.training_step,
    **_gpu_kernels.ROWS,
    "cold": _gpu_jobs.cold_start,
    "sweep": _gpu_jobs.sweep,
}
PREPARING, ONE_ROW = 0.28, 0.15  # the most of the whole time that each may take
PREPARING_QUICKLY = 0.6  # a rehearsal has little to time, and may have few cores
GRACE = 5  # seconds by which a row may overrun before it is ended


def serve(name: str, setup: Setup, parent: Connection) -> None:
    """Run one row in this process, and send each of its records."""
    os.setpgrp()
    # Lightning and torch.compile have much to say. A kernel's replacement must not pass unseen.
    warnings.simplefilter("ignore")
    warnings.filterwarnings("error", ".*(portable form runs in its place|could not be captured)")
    setup.folder.mkdir()
    try:
        for record in ROWS[name](setup):
            parent.send(record)
            if record == READY:
                setup.deadline = parent.recv()
        parent.send("done")
    except BaseException as error:
        traceback.print_exc()
        parent.send(f"failed: {first_line(error)}")


class Row:
    """A row's process, and what it has reported."""

    def __init__(self, name: str, setup: Setup) -> None:
        context = multiprocessing.get_context("forkserver")
        self.pipe, theirs = context.Pipe()
        self.process = context.Process(target=serve, args=(name, setup, theirs))
        self.process.start()
        theirs.close()
        self.status, self.records = "not run", []

    def listen(self, deadline: float) -> Iterator[Record]:
        """Its records, until it is ready, has ended or has had its time."""
        try:
            while self.pipe.poll(max(0, deadline + GRACE - time.time())):
                if isinstance(message := self.pipe.recv(), str):
                    self.status = message
                    return
                self.records.append(message)
                yield message
            self.status = "failed: it ran out of time"
        except EOFError:
            self.process.join()
            self.status = f"failed: its process ended with status {self.process.exitcode}"

    def end(self) -> None:
        """With any process that it has started."""
        try:
            os.killpg(self.process.pid, signal.SIGKILL)
        except ProcessLookupError:
            self.process.kill()
        self.process.join()


def measure(rows: dict[str, Row], ready_by: float, end: float, limit: float) -> Iterator[None]:
    """Pauses whenever there is something new to save."""
    for row in rows.values():
        list(row.listen(ready_by))
        if row.status != READY:
            row.end()
    for name, row in rows.items():
        if row.status == READY and time.time() > end - GRACE:
            row.status = "not run: no time was left"
        elif row.status == READY:
            is_last = name == next(reversed(rows))
            row.pipe.send(deadline := end if is_last else min(end, time.time() + limit))
            row.status = "unfinished"
            for record in row.listen(deadline):
                print(line(name, record), flush=True)
                yield
        row.end()
        if row.status != "done":
            print(f"| {name} | | | | | {row.status} |", flush=True)
        yield


def line(name: str, record: Record) -> str:
    shown = duration(record["seconds"]) if "seconds" in record else ""
    ratio = f"{record['ratio']:.3g}" if "ratio" in record else ""
    note = record.get("error", record.get("note", ""))
    return f"| {name} | {record['work']} | {record['by']} | {shown} | {ratio} | {note} |"


def options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"any of {', '.join(ROWS)}")
    parser.add_argument("--device", default="cuda", help="cuda or cpu")
    parser.add_argument("--output", type=Path, required=True, help="the folder for gpu.json")
    parser.add_argument("--quick", action="store_true", help="small sizes, and no Inductor")
    parser.add_argument("--minutes", type=float, default=8, help="it ends within so many")
    args = parser.parse_args()
    if unknown := set(args.rows) - set(ROWS):
        parser.error(f"no row {', '.join(unknown)}; choose from {', '.join(ROWS)}")
    if not args.minutes >= 1:
        parser.error(f"--minutes {args.minutes:g} is too few; give at least 1")
    try:
        args.device = choose_device("--device", args.device)
    except InputError as error:
        parser.error(f"{str(error).split(';')[0]}; to rehearse, pass --device cpu --quick")
    return args


def main() -> int:
    start, args = time.time(), options()
    seconds, file = 60 * args.minutes - 4 * GRACE, args.output / "gpu.json"  # the imports take some
    libraries = ("eegtorch", "torch", "triton", "torchaudio", "tensorly", "cupy")
    installed = {one.name: one.version for one in metadata.distributions()}
    run = {
        "machine": hardware(args.device),
        "device": str(args.device),
        "quick": args.quick,
        "versions": {
            name: version for name, version in installed.items() if name.startswith(libraries)
        },
    }
    # A later run of a few rows keeps the others, so that one folder can be filled in parts.
    earlier = json.loads(file.read_bytes()) if file.exists() else run | {"rows": {}}
    if {key: earlier.get(key) for key in run} != run:
        raise SystemExit(f"{file} is from another machine or other options; choose another output")
    args.output.mkdir(parents=True, exist_ok=True)
    print(run["machine"], "\n\n| Row | Work | By | Time | Over eegtorch's | Note |", sep="")
    print("|---" * 6 + "|", flush=True)
    os.environ["TORCHINDUCTOR_COMPILE_THREADS"] = "1"  # the rows fill the cores already
    multiprocessing.set_forkserver_preload(["__main__", "torch._dynamo", "lightning"])
    ready_by, rows = start + (PREPARING_QUICKLY if args.quick else PREPARING) * seconds, {}
    with tempfile.TemporaryDirectory() as folder:
        try:
            for name in (name for name in ROWS if name in args.rows or not args.rows):
                rows[name] = Row(name, Setup(args.device, args.quick, Path(folder, name), ready_by))
            for _ in measure(rows, ready_by, start + seconds, ONE_ROW * seconds):
                found = {k: {"status": r.status, "records": r.records} for k, r in rows.items()}
                write_json(file, run | {"rows": earlier["rows"] | found})
        finally:
            for row in rows.values():
                row.end()
    faults = [
        name
        for name, row in rows.items()
        if row.status != "done" or any("error" in r and r["is_ours"] for r in row.records)
    ]
    print(
        f"\nWrote {file} in {time.time() - start:.0f} s. Faults in: {', '.join(faults) or 'none'}."
    )
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
