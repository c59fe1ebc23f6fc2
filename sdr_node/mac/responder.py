"""The responder: the radio that has the timekeeper, and by default the receivers and outsiders."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from threading import Event as Flag
from typing import NamedTuple

from sdr_node.logs.events import Entered, RadioInfo
from sdr_node.logs.responder import RESPONDER_FOLDER, EventLog, ResponderHeader
from sdr_node.mac.duties import add_duties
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
    outsiders: Outsiders | None  # for the nodes' side to send, if the radio has one


@contextlib.contextmanager
def add_responder(station: Station, tell: Tell, begin: Flag | None = None) -> Iterator[Responder]:
    """Give `station` the responder's tasks. Their logs are closed on the way out."""
    spec, run = station.spec, station.spec.run_on_air()
    assert spec.responder and spec.run_id and run is not None
    role, folder = spec.responder, Path(spec.run_dir, RESPONDER_FOLDER)
    info = RadioInfo(spec.run_id, station.stream.describe() | {"slot_s": station.frame.slot_s})
    thinned = any(rules.rewards is Rewards.THINNED for rules in spec.runs)
    header = ResponderHeader(info, spec.band, thinned, provenance.this_process())
    with (
        contextlib.closing(EventLog(folder, "responder", header)) as log,
        contextlib.closing(SlotCount(station, folder / "count", role.countdown_s, begin)) as count,
    ):
        log.note(Entered(count.slot))
        replies = Replies(station.duplex, station.plan)
        station.tasks.add(timekeeper := Timekeeper(station, run, count, replies, log.note, tell))
        frames = timekeeper.frames
        with add_duties(station, frames, replies, log.note, lambda: count.slot) as outsiders:
            yield Responder(count, outsiders)
