"""The responder: the radio that has the timekeeper, the receiver of every link, and outsiders."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from threading import Event as Flag
from typing import NamedTuple

from sdr_node.logs.events import Entered, RadioInfo
from sdr_node.logs.responder import RESPONDER_FOLDER, ResponderHeader, ResponderLog
from sdr_node.mac.outsider_side import OutsiderSide
from sdr_node.mac.receiver import Receiver
from sdr_node.mac.referee import Referee
from sdr_node.mac.replies import Replies
from sdr_node.mac.sending import Outsiders
from sdr_node.mac.slot_count import SlotCount
from sdr_node.mac.spec import Rewards
from sdr_node.mac.station import Station
from sdr_node.mac.timekeeper import Timekeeper
from sdr_node.process import provenance
from sdr_node.process.reports import Tell


class Responder(NamedTuple):
    slot_count: SlotCount
    outsiders: Outsiders  # for the nodes' side to send, if the radio has one


@contextlib.contextmanager
def add_responder(station: Station, tell: Tell, begin: Flag | None = None) -> Iterator[Responder]:
    """Give `station` the responder's tasks. Their logs are closed on the way out."""
    spec, run = station.spec, station.spec.run_on_air()
    assert spec.responder and spec.run_id and run is not None
    role, folder = spec.responder, Path(spec.run_dir, RESPONDER_FOLDER)
    info = RadioInfo(spec.run_id, station.stream.describe() | {"slot_s": station.frame.slot_s})
    thinned = any(rules.rewards is Rewards.THINNED for rules in role.runs)
    header = ResponderHeader(info, spec.band, thinned, provenance.this_process())
    with (
        contextlib.closing(ResponderLog(folder, header)) as log,
        contextlib.closing(SlotCount(station, folder / "count", role.countdown_s, begin)) as count,
    ):
        log.note(Entered(count.slot))
        referee, replies = Referee(role.runs, spec.channels), Replies(station.duplex, station.plan)
        timekeeper = Timekeeper(station, run, count, replies, log.note, tell)
        links = range(station.frame.links)
        receiver = Receiver(station, run, links, timekeeper.frames, replies, referee)
        station.tasks.add(timekeeper)
        station.tasks.add(receiver)
        if not spec.stays:
            station.tasks.add(OutsiderSide(station, run, timekeeper.frames, referee.outsiders))
        with contextlib.closing(receiver):
            try:
                yield Responder(count, referee.outsiders)
            finally:
                log.note(receiver.tally.as_event(count.slot))
