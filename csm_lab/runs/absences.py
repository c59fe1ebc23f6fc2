"""When receivers or outsiders on a radio of their own were not there, and why."""

from typing import NamedTuple

from csm_lab.runs.measurements import Receivers
from csm_lab.runs.timeline import Timeline, uncovered
from csm_lab.stored.headers import FOLLOWER_LOG
from sdr_node.logs.events import Event, Locked, LostLock
from sdr_node.logs.file import LogReader
from sdr_node.logs.responder import FOLLOWER_FOLDER, FollowerHeader
from sdr_node.roles import OUTSIDERS, Role


class Absence(NamedTuple):
    who: Receivers | Role
    spans: list[range]
    lost_beacon: bool

    def __str__(self) -> str:
        slots = f"{sum(map(len, self.spans)):,} slots, first at slot {self.spans[0].start:,}"
        effect = "nothing was sent for them" if self.who == OUTSIDERS else "no data was answered"
        if self.lost_beacon:
            remedy = "check the beacon's SNR there with 'csm-mab doctor'"
            return f"{self.who} lost the beacon, so {effect} in {slots}; {remedy}"
        return f"the radio of {self.who} was not running or not locked, so {effect} in {slots}"


def absences(timeline: Timeline) -> list[Absence]:
    """A receiver logs every slot that it serves, and the outsiders only their lock."""
    readers = map(LogReader, sorted((timeline.run_dir / FOLLOWER_FOLDER).glob("*.log")))
    logs = [
        (header, each.index()[1]) for each in readers if (header := FOLLOWER_LOG.header_of(each))
    ]
    run, found = range(timeline.slots), []
    for radio in (each for each in timeline.measurements.receivers if each.apart):
        own = (log for log in timeline.measurements.logs if Receivers.of(log.header) == radio)
        if away := list(uncovered(run, (span for log in own for span in log.spans))):
            lives = [events for header, events in logs if _carries(header, radio)]
            found.append(Absence(radio, away, any(searches(each, run) for each in lives)))
    lives = [events for header, events in logs if header.outsiders]
    if away := [span for each in lives for span in searches(each, run)]:
        found.append(Absence(OUTSIDERS, away, lost_beacon=True))
    return found


def _carries(header: FollowerHeader, radio: Receivers) -> bool:
    return tuple(header.receivers) == radio.links


def searches(events: list[Event], run: range) -> list[range]:
    """The slots from each loss of the beacon to the next lock, in one life of a process."""
    changes = [event for event in events if isinstance(event, Locked | LostLock)]
    stops = [*(event.slot for event in changes[1:]), run.stop]
    spans = (
        range(max(event.slot, 0), min(stop, run.stop))
        for event, stop in zip(changes, stops, strict=False)
        if isinstance(event, LostLock)
    )
    return list(filter(None, spans))
