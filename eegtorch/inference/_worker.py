"""One process's share of the files. Whatever goes wrong with one of them ends only that one."""

import contextlib
import copy
import threading
import warnings
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

from tqdm import tqdm

from eegtorch._runtime.devices import choose_device
from eegtorch._runtime.files import write_json
from eegtorch._runtime.listings import listing_once
from eegtorch.core.numerics.compiling import Compiled
from eegtorch.core.numerics.graphs import Captured
from eegtorch.data.internal import ChannelNotices, SeizureWords, failing_alone, printable
from eegtorch.inference._cutting import answer_together
from eegtorch.inference._framed import framed
from eegtorch.inference._outputs import finds_seizures
from eegtorch.inference._scanning import FileJob, Scan, Work
from eegtorch.launch.internal import run_local
from eegtorch.models import Model

_CATCHING = threading.Lock()  # catch_warnings changes the whole process
Caught = list[warnings.WarningMessage]


class Report(NamedTuple):
    """The message of each file that failed, by its path; and the labels taken for background."""

    failures: dict[str, str]
    background: set[str]


@listing_once()
def run_jobs(jobs: Sequence[FileJob], scan: Scan, progress: bool) -> Report:
    """Do the jobs. One at which an earlier process ended gets a process of its own."""
    suspects = [job for job in jobs if job.outputs.begun.exists()]
    report = _Worker(scan, progress).run([job for job in jobs if job not in suspects])
    for job in suspects:
        ((own, error),) = run_local([partial(_alone, job, scan)], 1)
        if error is None:
            report.failures.update(own.failures)
            report.background.update(own.background)
        else:  # its mark stays, so that it is never opened in a process that has other work
            cause = str(error).partition(";")[0]
            message = f"{job.file} cannot be scanned ({cause}); check that it is whole"
            _note_failure(job, scan, message, report)
    return report


def _alone(job: FileJob, scan: Scan) -> Report:
    return _Worker(scan, False).run([job])


def _note_failure(job: FileJob, scan: Scan, message: str, report: Report) -> None:
    report.failures[job.path] = message
    if scan.rule is not None:
        note = {"recording": printable(job.path), "path": str(job.file.absolute())}
        write_json(job.outputs.failure, note | {"reason": job.shown(message)})


def _shares_batches(model: Model) -> bool:
    """A CPU gains nothing by it, and its rounding then does not depend on the other files."""
    return any(not tensor.is_cpu for tensor in model.state_dict().values())


class _Worker:
    def __init__(self, scan: Scan, progress: bool) -> None:
        if scan.device is not None or scan.compile or scan.capture:
            scan = scan._replace(model=copy.deepcopy(scan.model))
        if scan.device is not None:
            scan.model.to(choose_device("device", scan.device))
        if scan.compile or scan.capture:
            # A detector's stages are called one by one, so that windows can share their frames.
            parts = framed(scan.model)
            for module in [parts.encoder, *parts.rest] if parts else [scan.model.pipeline]:
                module.forward = (Compiled if scan.compile else Captured)(module, module.forward)
        self._scan, self._progress, self._notices = scan, progress, ChannelNotices()
        self._words = SeizureWords(scan.labels if finds_seizures(scan.model, scan.rule) else None)
        self._report = Report({}, set())
        self._waiting: list[tuple[Work, Caught]] = []

    def run(self, jobs: Sequence[FileJob]) -> Report:
        scan, n_waiting = self._scan, 0
        shares = _shares_batches(scan.model)
        for job in tqdm(jobs, unit="file", disable=not self._progress or len(jobs) < 2):
            with self._attempt(job, caught := Caught()):
                work = Work(job, scan, self._words)
                if (cut := work.cut) is None:
                    job.outputs.failure.unlink(missing_ok=True)
                    continue
                is_short = shares and not work.is_answered and 2 * len(cut) <= scan.batch_size
                if is_short and cut.read_to_share():
                    self._waiting.append((work, caught))
                    n_waiting += len(cut)
                else:
                    self._finish(work, caught)
            if 2 * n_waiting > scan.batch_size:
                self._finish_waiting()
                n_waiting = 0
        self._finish_waiting()
        self._report.background.update(self._words.background)
        return self._report

    def _finish_waiting(self) -> None:
        with contextlib.suppress(Exception):  # each is then run alone, and has its own error
            answer_together([work.cut for work, _ in self._waiting if work.cut])
        for work, caught in self._waiting:
            with self._attempt(work.job, caught):
                self._finish(work, caught)
        self._waiting.clear()

    def _finish(self, work: Work, caught: Caught) -> None:
        assert work.cut is not None
        work.finish(self._progress, caught)
        work.job.outputs.failure.unlink(missing_ok=True)
        self._notices.say(work.recording, work.cut.classifier.channels)

    @contextlib.contextmanager
    def _attempt(self, job: FileJob, caught: Caught) -> Iterator[None]:
        """Mark the job as begun, note its failure, and add its warnings to ``caught``."""
        failures, n_before = list[str](), len(caught)
        job.outputs.begun.parent.mkdir(parents=True, exist_ok=True)
        job.outputs.begun.touch()
        try:
            with _CATCHING, warnings.catch_warnings(), failing_alone(job.file, failures):
                warnings.simplefilter("always", UserWarning)  # the summary has even those ignored
                warnings.showwarning = lambda *own: caught.append(warnings.WarningMessage(*own))
                yield
        finally:
            job.outputs.begun.unlink(missing_ok=True)
        if failures:
            _note_failure(job, self._scan, failures[0], self._report)
        for one in {str(one.message): one for one in caught[n_before:]}.values():
            warnings.warn_explicit(one.message, one.category, one.filename, one.lineno)
