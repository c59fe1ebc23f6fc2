"""Judge a bench from a run in which its nodes take turns on every channel."""

import itertools
from collections import Counter
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from csm_lab.analysis.chunk import Chunk
from csm_lab.analysis.grading import SensingGrade
from csm_lab.analysis.missed import chief_cause
from csm_lab.lab.survey import SurveyPlan
from csm_lab.runs.hearing import Reception, as_text
from csm_lab.runs.timeline import Timeline
from sdr_node.diagnostics.checks import Check, Results, judge
from sdr_node.diagnostics.doctor import LEAST_BEACON_SNR_DB
from sdr_node.logs.events import BeaconReading, Clipped, Event, LostLock
from sdr_node.roles import RESPONDER, RadioId, Role
from sdr_node.slots import Status

#: Beyond about this, the stronger of two colliding packets may be decoded.
_MOST_SPREAD_DB = 6.0
#: A packet survives another that is this far under it.
_CAPTURE_DB = 12.0
#: A packet that fails at this SNR was not too weak.
_AMPLE_DB = 20.0


class Connectivity:
    """What the run of a `SurveyPlan` showed. A channel works if most of its turns did."""

    def __init__(self, plan: SurveyPlan, timeline: Timeline) -> None:
        self._plan, self._logs = plan, timeline.logs
        # A node that never locked has no log, and sent nothing.
        gaps = [(node, gap) for node, gap in timeline.gaps() if self._events(node)]
        hearing = Reception(timeline, SensingGrade(timeline.channels, None, gaps))
        self._missed = Counter[Status]()
        for chunk in (_as_sent(each, timeline.channels) for each in timeline.chunks()):
            hearing.add(chunk)
            self._missed.update(map(Status, chunk.status[chunk.present & (chunk.status != 0)]))
        self._turns, self._decoded = hearing.neighbours, hearing.decoded
        self._snr_db = hearing.snr_db()
        self._carries = 2 * self._decoded > self._turns.sent

    def has_locked(self, radio: RadioId) -> bool:
        return bool(self._readings(radio))

    def of_links(self) -> Results:
        """That every radio hears the beacon, and that every link works in both directions."""
        results = {"beacon": list(map(self._beacon, self._plan.radios))}
        for node in range(self._plan.nodes):
            results[f"link {node}"] = list(self._link(node))
        return results

    def of_neighbours(self) -> Results:
        """What would mislead a protocol, although the links work."""
        return {"neighbours": [*self._hidden_pairs(), *self._spreads()]}

    def _beacon(self, radio: RadioId) -> Check:
        name, place = f"radio {radio.first.who}", self._plan.place(radio)
        remedy = self._strengthen(self._plan.radio_of(RESPONDER), radio)
        if not (readings := self._readings(radio)):
            return Check(name, "fail", f"{place} does not hear it", remedy)
        snr_db = min(each.beacon_snr_db for each in readings)
        finding = f"{place} hears it at {snr_db:.0f} dB"
        events = self._events(self._plan.speaker(radio))
        if lost := any(isinstance(each, LostLock) for each in events):
            finding += ", and lost it"
        if snr_db >= LEAST_BEACON_SNR_DB:
            remedy = "free the cores of its host, and of the responder's"
        sound = snr_db >= LEAST_BEACON_SNR_DB and not lost
        return judge(name, "ok" if sound else "warn", finding, remedy, snr_db=snr_db)

    def _link(self, node: int) -> Iterator[Check]:
        plan = self._plan
        sender, receiver = (plan.radio_of(Role(kind, node)) for kind in ("node", "receiver"))
        if unlocked := [each for each in (sender, receiver) if not self.has_locked(each)]:
            finding = f"not tried, since {plan.place(unlocked[0])} does not hear the beacon"
            yield Check("data", "fail", finding, "mend that first")
            return
        there = self._snr_db.at_receivers[node, node]
        yield self._direction("data", sender, receiver, there, self._carries[node])
        back = self._snr_db.at_nodes[node, plan.speaker(receiver)]
        if self._carries[node].any():
            answered = self._carries[node] & (2 * self._turns.acked[node] > self._decoded[node])
            yield self._direction("ACKs", receiver, sender, back, answered)
        else:
            finding = f"{self._path(receiver, sender, back)}; there was no data to answer"
            yield Check("ACKs", "warn", finding, values={"snr_db": back.tolist()})

    def _direction(
        self,
        name: str,
        source: RadioId,
        to: RadioId,
        snr_db: NDArray[np.float64],
        works: NDArray[np.bool_],
    ) -> Check:
        which = "every channel" if works.all() else f"channel {_list(works)}"
        finding = f"{self._path(source, to, snr_db)}; "
        finding += f"it works on {which}" if works.any() else "it works on no channel"
        remedy = self._strengthen(source, to)
        if self._missed and np.isnan(snr_db).all():
            remedy = self._why_missed()
        elif (snr_db >= _AMPLE_DB).any():
            remedy = (
                f"that is strong enough, so {self._plan.place(to)} clips or meets interference; "
                "set the gains that 'csm-mab selftest' finds, or move band.frequency_hz"
            )
        values = {"snr_db": snr_db.tolist(), "channels": np.flatnonzero(works).tolist()}
        return judge(name, "ok" if works.any() else "fail", finding, remedy, **values)

    def _path(self, source: RadioId, to: RadioId, snr_db: NDArray[np.float64]) -> str:
        levels = " ".join(map(as_text, snr_db))
        return f"{self._plan.place(source)} to {self._plan.place(to)} at {levels} dB"

    def _strengthen(self, source: RadioId, to: RadioId) -> str:
        """A radio that clips is deaf too, and more gain would only make that worse."""
        source_at, to_at = self._plan.place(source), self._plan.place(to)
        return (
            f"check the path from the TX of {source_at} to the RX of {to_at}, and set the gains "
            "that 'csm-mab selftest' finds; if it still fails, take out attenuation there, or "
            f"raise tx_gain_db of {source.first}"
        )

    def _why_missed(self) -> str:
        clipped = any(isinstance(event, Clipped) for log in self._logs for event in log.events)
        cause, remedy = chief_cause(self._missed, clipped, unanswered=0)  # those count as sent
        return f"slots were missed, mostly because {cause}; {remedy}"

    def _hidden_pairs(self) -> Iterator[Check]:
        """Two nodes need to hear each other only where one can spoil the other's packets."""
        nodes, turns = self._plan.nodes, self._turns
        if (unknown := turns.sent[:nodes].min(axis=1) == 0).any():
            finding = f"node {_list(unknown)} did not get to send on every channel"
            remedy = self._why_missed() if self._missed else "mend what fails above"
            yield Check("turns", "fail", finding, remedy)
        deaf, at_receivers = turns.heard < turns.chances / 2, self._snr_db.at_receivers
        harmful_db = np.fmax(at_receivers.diagonal().T - _CAPTURE_DB, 0)
        harmed = self._carries[:, None] & (at_receivers > harmful_db[:, None])
        hidden = (deaf | deaf.swapaxes(0, 1)) & (harmed | harmed.swapaxes(0, 1))
        pairs = [
            f"nodes {one} and {other} on channel {_list(hidden[one, other])}"
            for one, other in itertools.combinations(range(nodes), 2)
            if hidden[one, other].any()
        ]
        if unknown.any() and not pairs:  # so it cannot be said that there are none
            return
        finding = "none: every node hears every other"
        if deaf[:nodes, :nodes].any():
            finding = "none: where two nodes do not hear each other, they do each other no harm"
        remedy = "they will share channels unawares; take out attenuation between them"
        yield judge("hidden pairs", "fail" if pairs else "ok", "; ".join(pairs) or finding, remedy)

    def _spreads(self) -> Iterator[Check]:
        """At each radio that receives for several links."""
        own_db = self._snr_db.at_receivers.diagonal().T
        for radio in self._plan.radios:
            levels = {
                link: float(np.nanmedian(own_db[link, self._carries[link]]))
                for link in radio.links
                if self._carries[link].any()
            }
            if len(levels) > 1:
                weakest, *_, strongest = sorted(levels, key=levels.__getitem__)
                spread = levels[strongest] - levels[weakest]
                yield judge(
                    "power spread",
                    "warn" if spread > _MOST_SPREAD_DB else "ok",
                    f"node {strongest} is {spread:.0f} dB over node {weakest} "
                    f"at {self._plan.place(radio)}",
                    "in a collision it would still get its ACK; even out tx_gain_db",
                )

    def _events(self, node: int) -> list[Event]:
        return [event for log in self._logs if log.header.node == node for event in log.events]

    def _readings(self, radio: RadioId) -> list[BeaconReading]:
        events = self._events(self._plan.speaker(radio))
        return [each for each in events if isinstance(each, BeaconReading)]


def _as_sent(chunk: Chunk, channels: int) -> Chunk:
    """A log has a packet whose answer never came as a missed slot. Here the turns say who sent."""
    nodes = len(chunk.kind)
    turn, channel = np.divmod(np.arange(chunk.start, chunk.stop), channels)
    its_turn = turn % nodes == np.arange(nodes)[:, None]
    return chunk.with_unanswered(its_turn & (chunk.status == Status.UNLOCKED), channel)


def _list(chosen: NDArray[np.bool_]) -> str:
    return ", ".join(map(str, np.flatnonzero(chosen)))
