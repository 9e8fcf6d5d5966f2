"""Worker processes on this machine."""

import multiprocessing
import os
import signal
import threading
import traceback
from collections.abc import Callable, Sequence
from multiprocessing.connection import wait
from typing import Any

import cloudpickle
import torch

from eegtorch._runtime.notices import shown_on_stderr
from eegtorch._runtime.threads import environment_set
from eegtorch.errors import InputError

Outcome = tuple[Any, BaseException | None]


def attempt(task: Callable[[], Any]) -> Outcome:
    """The task's result, or its error in a form that another process can take."""
    with shown_on_stderr():
        try:
            return task(), None
        except InputError as error:
            return None, InputError(str(error))
        except Exception:
            return None, ChildProcessError(f"a worker failed:\n{traceback.format_exc()}")


def run_local(tasks: Sequence[Callable[[], Any]], workers: int) -> list[Outcome]:
    """Each task in a process of its own, ``workers`` at a time, which divide the cores and GPUs."""
    workers = min(workers, len(tasks))
    outcomes: dict[int, Outcome] = {}
    waiting = list(enumerate(tasks))
    running: dict[Any, tuple[int, int, Any]] = {}
    try:
        while waiting or running:
            for slot in sorted(set(range(workers)) - {slot for slot, *_ in running.values()})[
                : len(waiting)
            ]:
                number, task = waiting.pop(0)
                process, pipe = start_worker(task, _share(slot, workers), workers)
                running[pipe] = slot, number, process
            for pipe in wait(list(running)):
                _, number, process = running.pop(pipe)
                outcomes[number] = _collect(process, pipe)
    finally:
        for *_, process in running.values():
            process.kill()
            process.join()
    return [outcomes[number] for number in range(len(tasks))]


def start_worker(
    task: Callable[[], Any], environment: dict[str, str], n_sharing: int
) -> tuple[Any, Any]:
    """A process with a share of the cores that ends with this one, and its outcome's pipe."""
    context = multiprocessing.get_context("spawn")
    receiver, sender = context.Pipe(duplex=False)
    threads = str(max(1, torch.get_num_threads() // n_sharing))
    limits = dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"), threads)
    process = context.Process(target=_serve, args=(cloudpickle.dumps(task), sender))
    with environment_set(limits | environment):  # libraries read these as they load
        process.start()
    sender.close()
    return process, receiver


def _share(slot: int, workers: int) -> dict[str, str]:
    """A worker's GPUs. With fewer GPUs than workers, they are shared."""
    if (count := torch.cuda.device_count()) == 0:
        return {}
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    names = visible.split(",")[:count] if visible else list(map(str, range(count)))
    return {"CUDA_VISIBLE_DEVICES": ",".join(names[slot % count :: workers])}


def _collect(process: Any, pipe: Any) -> Outcome:
    with pipe:
        try:
            return cloudpickle.loads(pipe.recv_bytes())
        except EOFError:
            process.join()
            cause = f"a worker ended with status {process.exitcode}"
            return None, ChildProcessError(f"{cause}; if memory ran out, use fewer workers")
        finally:
            process.join()


def _serve(task: bytes, pipe: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent handles Ctrl-C
    threading.Thread(target=_end_with_parent, daemon=True).start()
    pipe.send_bytes(cloudpickle.dumps(attempt(lambda: cloudpickle.loads(task)())))


def _end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)
