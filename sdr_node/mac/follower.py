"""Receivers and outsiders on a radio other than the responder's, which follows the beacon."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from sdr_node.logs.events import Event, Health, Locked, RadioInfo
from sdr_node.logs.responder import FOLLOWER_FOLDER, EventLog, FollowerHeader
from sdr_node.mac.ack_reader import AckReader
from sdr_node.mac.beacon_lock import HEALTH_SLOTS, BeaconLock
from sdr_node.mac.duplex.base import TimingFault
from sdr_node.mac.duties import add_duties
from sdr_node.mac.replies import Replies
from sdr_node.mac.sending import Outsiders, Train
from sdr_node.mac.station import Station
from sdr_node.mac.tasks import Task
from sdr_node.phy.sync import Listening
from sdr_node.process import provenance
from sdr_node.process.reports import Joined, Tell


@contextlib.contextmanager
def add_follower(station: Station, lock: BeaconLock, tell: Tell) -> Iterator[Outsiders | None]:
    """Give `station` its tasks. If it has nodes, their side drives `lock` and sends outsiders."""
    with contextlib.closing(_Journal(station, lock)) as journal:
        lock.note = journal.note
        if not station.spec.stays:
            station.tasks.add(Follower(station, lock, tell))
        replies = Replies(station.duplex, station.plan)
        with add_duties(
            station, lock.frames, replies, journal.note, lambda: lock.tracker.slot
        ) as outsiders:
            yield outsiders


class Follower(Task):
    """It drives the lock of a radio with no nodes, as one that never sends would."""

    def __init__(self, station: Station, lock: BeaconLock, tell: Tell) -> None:
        self._station, self._lock, self._tell = station, lock, tell

    def steps(self) -> Listening[None]:
        lock, beacon, slots = self._lock, self._lock.tracker, self._station.spec.slots
        yield from lock.find()
        self._tell(Joined())
        reader = AckReader(self._station, beacon)
        while beacon.slot < slots:
            frame, slot, start, _ = lock.announce()
            yield from reader.read(Train(frame, slot, start, []), 0)
            if slot >= 0 and slot % HEALTH_SLOTS < frame.train:
                lock.note(lock.reading(Health))
            if beacon.is_lost:
                yield from lock.find(lost_at=beacon.slot)
                reader = AckReader(self._station, beacon)
            else:
                beacon.advance()
        lock.frames.end()

    def note_fault(self, fault: TimingFault) -> None:
        self._lock.note(fault.as_event(self._lock.tracker.slot))


class _Journal:
    """The radio's log. It opens at the first lock, since the beacon may have to name the run."""

    def __init__(self, station: Station, lock: BeaconLock) -> None:
        self._station, self._lock = station, lock
        self._log: EventLog | None = None

    def note(self, event: Event) -> None:
        if not self._log and isinstance(event, Locked):
            self._log = self._open()
        if self._log:
            self._log.note(event)

    def close(self) -> None:
        if self._log:
            self._log.close()

    def _open(self) -> EventLog:
        spec, beacon = self._station.spec, self._lock.tracker
        settings = self._station.stream.describe() | {"slot_s": beacon.frame.slot_s}
        header = FollowerHeader(
            radio=RadioInfo(spec.run_id_by(self._lock.frames.run), settings),
            receivers=spec.receivers,
            outsiders=spec.sends_outsiders,
            provenance=provenance.this_process(),
        )
        return EventLog(Path(spec.run_dir, FOLLOWER_FOLDER), spec.id.owner.name, header)
