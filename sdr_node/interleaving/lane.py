"""One run's node among those of a process: its policy, its log, and its windows of each train.

To its policy a lane is an ordinary radio, since it is the port that every radio uses. It is given
the records of its windows, whether those come from the air or from its own log.
"""

import itertools
from pathlib import Path
from threading import Event as Flag

from msgspec.structs import replace

from sdr_node.errors import HopelessRunError, PolicyError
from sdr_node.interleaving.lane_log import LaneLog
from sdr_node.interleaving.spec import InterleavedSpec, LaneSpec
from sdr_node.logs.events import Correction, Event, Health, RadioInfo
from sdr_node.logs.file import LogWriter, stem_of
from sdr_node.logs.nodes import NodeHeader
from sdr_node.mac.node_port import NodePort, Transmission, missed_record
from sdr_node.node.runner import PolicyRunner
from sdr_node.process import provenance
from sdr_node.process.reports import logger
from sdr_node.slots import HEAD_BYTES, Status, record_bytes
from sdr_node.transport.wire import Enter, Note, Over, Report

_HEALTH_SLOTS = 250
_STATUSES = list(Status)


class Lane:
    """A policy that fails ends its own lane alone. Call `restore` first."""

    def __init__(self, process: InterleavedSpec, spec: LaneSpec) -> None:
        self.window, self.width = spec.window, spec.width
        self._process, self._spec, channels = process, spec, process.channels
        self._frame, self._ended = 0, False  # the frame that comes next
        self._health_due = 0
        self._record_bytes = record_bytes(channels)
        self._missed = missed_record(channels, Status.UNLOCKED)
        path = Path(process.run_dir, spec.folder, "nodes", f"{stem_of(process.node)}-000.log")
        self._log = LaneLog(path, self._record_bytes)
        if self._log.stop < spec.logged:
            raise HopelessRunError(
                f"{path} ends at slot {self._log.stop:,}, and had reached {spec.logged:,}; "
                "put it back from the sweep's folder, or start afresh in a new one"
            )
        train = spec.policy.check(channels).decision_slots
        self._port = NodePort(process.node, channels, train, spec.stays, self._take)
        start = spec.policy.starter(channels, spec.seed)
        self.runner = PolicyRunner(channels, train, start, self._port.accept, self._log)

    def restore(self, stop: Flag) -> None:
        """Bring the policy to where the process goes on, by playing its log again."""
        self._step(b"")
        width, reader = self.width, self._log.reader
        records = reader.records(self._record_bytes) if reader else iter([])
        for frame, group in itertools.groupby(records, lambda each: each[0] // width):
            if stop.is_set():
                return
            logged, slots = dict(group), range(frame * width, (frame + 1) * width)
            self._log.expected = b"".join(logged.values())
            self.settle(frame, b"".join(logged.get(slot, self._missed) for slot in slots))
        self.miss_until(self._process.first_frame)

    def open_log(self, radio: RadioInfo) -> LogWriter:
        process, spec = self._process, self._spec
        assert radio.slot_s
        own = {
            "slot_s": radio.slot_s * process.train / self.width,
            "train_slots": self.width,
            "interleaved": {"window": self.window, "windows": process.train},
        }
        info, made = RadioInfo(spec.run_id, radio.settings | own), provenance.this_process()
        return self._log.open(
            NodeHeader(process.node, process.channels, spec.policy, spec.seed, info, made)
        )

    def plan(self, frame: int) -> list[Transmission]:
        """What it sends, by the index among its own windows."""
        self.miss_until(frame)
        return [] if self._ended else self._port.plan(frame * self.width, self.width)

    def settle(self, frame: int, records: bytes) -> None:
        self.miss_until(frame)
        self._step(records)

    def miss_until(self, frame: int) -> None:
        while self._frame < frame and not self._ended:
            self._step(self._missed * self.width)

    def note(self, event: Event) -> None:
        """One of the radio's, whose slot counts the windows of all the runs."""
        frame, window = divmod(event.slot, self._process.train)
        slot = frame * self.width
        if isinstance(event, Correction):
            if not 0 <= window - self.window < self.width:
                return
            slot += window - self.window
        elif isinstance(event, Health):
            if slot < self._health_due:
                return
            self._health_due = slot + _HEALTH_SLOTS
        if not self._ended:
            self._log.note(replace(event, slot=slot))

    def end(self, outcome: bool | Exception | None) -> None:
        if not self._ended:
            self._ended = True
            self.runner.note_exit(outcome)

    def _step(self, records: bytes) -> None:
        """Settle the frame that comes next, if there are records of it, and prepare the next."""
        if self._ended:
            return
        size, statuses, sensed, acked = self._record_bytes, [], [], 0
        for index, at in enumerate(range(0, len(records), size)):
            acked |= records[at + 1] << index
            statuses.append(_STATUSES[records[at + 2]])
            sensed.append(int.from_bytes(records[at + HEAD_BYTES : at + size], "little"))
        try:
            if records:
                self._port.settle(self._frame * self.width, statuses, sensed, acked)
                self._frame += 1
            self._port.prepare(self._frame * self.width)
        except PolicyError as error:
            logger.warning(
                "%s: %s", self._spec.folder, "\n".join([str(error), error.trace]).strip()
            )
            self.end(error)

    def _take(self, news: Enter | Report | Note | Over) -> None:
        if isinstance(news, Report):
            self.runner.take(news)
        elif isinstance(news, Enter):
            self.runner.enter(news.slot)
        elif isinstance(news, Over):
            self.end(True)
