"""The log of a node that is played again from its start, and then goes on."""

from pathlib import Path

from sdr_node.errors import PolicyError, RunError, os_errors_as
from sdr_node.logs.events import Entered, Event, Missed
from sdr_node.logs.file import LogReader, LogWriter
from sdr_node.logs.nodes import NodeHeader

_RUNNERS_EVENTS = (Entered, Missed)


class LaneLog:
    """It writes only what the file does not have yet, and holds that back until it is opened.

    While logged slots are played again, set `expected` to the records that they should give.
    """

    def __init__(self, path: Path, record_bytes: int) -> None:
        self.reader = LogReader(path) if path.exists() else None
        spans, events = self.reader.index() if self.reader else ([], [])
        self.stop, self.expected = spans[-1].stop if spans else 0, b""
        self._events_to_skip = sum(isinstance(event, _RUNNERS_EVENTS) for event in events)
        self._path, self._record_bytes = path, record_bytes
        self._held: list[tuple[int, bytes] | Event] = []
        self._writer: LogWriter | None = None

    def open(self, header: NodeHeader) -> LogWriter:
        with os_errors_as(RunError, f"cannot open {self._path}"):
            self._path.parent.mkdir(parents=True, exist_ok=True)
            writer = LogWriter(self._path, header, self._record_bytes, resume=True)
        for entry in self._held:
            writer.note(entry) if isinstance(entry, Event) else writer.append(*entry)
        self._writer, self._held = writer, []
        return writer

    def append(self, slot: int, records: bytes) -> None:
        if slot < self.stop:
            if not self.expected.startswith(records):
                raise PolicyError(
                    f"slot {slot}: the policy does not decide as its log says, so it cannot be "
                    "restored; it must draw only from its rng, random and numpy.random"
                )
            self.expected = self.expected[len(records) :]
        elif self._writer:
            self._writer.append(slot, records)
        else:
            self._held.append((slot, records))

    def note(self, event: Event) -> None:
        if self._events_to_skip and isinstance(event, _RUNNERS_EVENTS):
            self._events_to_skip -= 1
        elif self._writer:
            self._writer.note(event)
        else:
            self._held.append(event)
