"""Lab Streaming Layer's inlets and outlets."""

import time
import uuid
from collections.abc import Container, Sequence
from typing import Any

import numpy as np

from eegtorch._runtime.text import decode
from eegtorch.errors import InputError

try:
    import pylsl
    from pylsl.util import LostError
    from pylsl.util import TimeoutError as NoAnswerError
except (ImportError, RuntimeError) as error:
    raise ImportError(
        f'streaming needs pylsl ({error}); run pip install ".[lsl]" in the eegtorch checkout'
    ) from error

clock = pylsl.local_clock
_TO_ANSWER = 5.0  # seconds
_SILENCE = 2.0  # seconds without a sample, after which another stream of the name takes over


class Inlet:
    """The stream of one name, on this machine's clock. It connects again when that returns.

    Attributes:
        info: Of the present stream; None while there is none.
    """

    def __init__(self, name: str, resolver: Any = None) -> None:
        self.name = name
        self.info: Any = None
        self._resolver = resolver or pylsl.ContinuousResolver(forget_after=3.0)
        self._inlet: Any = None
        self._heard = 0.0

    def connect(self) -> bool:
        """Whether it has just found a new stream."""
        if self._inlet is not None and clock() - self._heard < _SILENCE:
            return False
        found = self._others({self.info and self.info.uid()})
        return bool(found) and self._open(max(found, key=lambda info: info.created_at()))

    def _others(self, known: Container[str | None]) -> list[Any]:
        return [
            i for i in self._resolver.results() if i.name() == self.name and i.uid() not in known
        ]

    def _open(self, found: Any) -> bool:
        # As arrays, strings come as bytes. pylsl would raise at any that are not UTF-8.
        options = {"recover": False, "processing_flags": pylsl.proc_clocksync, "as_numpy": True}
        inlet = pylsl.StreamInlet(found, **options)
        try:
            info = inlet.info(_TO_ANSWER)
            inlet.time_correction(_TO_ANSWER)  # the first takes half a second
            inlet.open_stream(_TO_ANSWER)
        except (LostError, NoAnswerError):
            return False
        self.close()
        self._inlet, self.info, self._heard = inlet, info, clock()
        return True

    def pull(self, timeout: float) -> tuple[Any, np.ndarray]:
        """All that has come, ``(time, channel)``, and its stamps. It waits only for the first."""
        if self._inlet is None:
            time.sleep(timeout)
            return [], np.empty(0)
        try:
            first, stamp = self._inlet.pull_sample(timeout)
            if stamp is None:
                return [], np.empty(0)
            rest, stamps = self._inlet.pull_chunk(0.0, 4096)
        except (LostError, NoAnswerError):
            self.close()
            return [], np.empty(0)
        self._heard = clock()
        return [first, *rest], np.array([stamp, *stamps])

    def close(self) -> None:
        """Drop the present stream."""
        self._inlet = self.info = None

    def missing(self, seconds: float) -> InputError:
        """The error for a stream that never came."""
        names = ", ".join(sorted({info.name() for info in self._resolver.results()})) or "none"
        return InputError(
            f"no LSL stream named {self.name} was found in {seconds:g} s (there are: {names}); "
            "start it, check its name, or raise timeout"
        )

    def column(self, key: str) -> list[str]:
        """What the description says of each channel under ``key``; empty text where nothing."""
        found, channel = [], self.info.desc().child("channels").child("channel")
        for _ in range(self.info.channel_count()):
            found.append("" if channel.empty() else channel.child_value(key).strip())
            channel = channel if channel.empty() else channel.next_sibling("channel")
        return found

    @property
    def holds_text(self) -> bool:
        """Whether its samples are strings."""
        return bool(self.info.channel_format() == pylsl.cf_string)


class Markers:
    """Every stream of one name, since a program that was started twice leaves an idle one."""

    def __init__(self, name: str) -> None:
        self._finder, self._inlets = Inlet(name), dict[str | None, Inlet]()
        self.missing = self._finder.missing

    def connect(self) -> bool:
        """Open those that are new. Returns whether any is open."""
        for found in self._finder._others(self._inlets):
            if (inlet := Inlet(self._finder.name, self._finder._resolver))._open(found):
                self._inlets[found.uid()] = inlet
        return bool(self._inlets)

    def pull(self) -> list[tuple[float, str]]:
        """The stamp and the label of each marker that has come."""
        found = []
        for uid, inlet in list(self._inlets.items()):
            for (value, *_), stamp in zip(*inlet.pull(0.0), strict=True):
                found.append(
                    (stamp, decode(value) if isinstance(value, bytes) else f"{value:.12g}")
                )
            if inlet.info is None:
                del self._inlets[uid]
        return found


def probability_outlet(name: str, classes: Sequence[str]) -> Any:
    """An irregular stream with a channel for each class."""
    info = pylsl.StreamInfo(name, "Probabilities", len(classes), 0, "float32", uuid.uuid4().hex)
    info.set_channel_labels(list(classes))
    return pylsl.StreamOutlet(info)
