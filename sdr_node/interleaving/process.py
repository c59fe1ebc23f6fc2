"""The process that holds the lanes. To its radio it is one node that hops in a train.

A policy that holds the process up, or crashes it, has cost every lane its slots. So the process
ends, with that run marked as failed, and the batch goes on without it from before those slots.
"""

import contextlib
import math
from pathlib import Path
from threading import Event as Flag

from sdr_node.errors import PolicyError, RunError
from sdr_node.interleaving.lane import Lane
from sdr_node.interleaving.spec import InterleavedSpec
from sdr_node.logs.events import Event, RadioInfo
from sdr_node.logs.file import LogWriter
from sdr_node.policy_loader.failures import time_limit
from sdr_node.process.call_marker import CallMarker
from sdr_node.process.child import run_launched
from sdr_node.process.reports import Joined, Ready, Restored, Tell
from sdr_node.radios.base import Radio
from sdr_node.radios.factory import await_network, make_radio
from sdr_node.slots import LISTEN, NO_CHANNEL, Action, Status, record_bytes, statuses_of
from sdr_node.transport.wire import Enter, Over, Report

# Of a turnaround, what users' policies may take without blame if the train is then late. In virtual
# time the radio waits 1.5 s.
_FAIR_SHARE, _FAIR_VIRTUAL_S = 1 / 3, 0.5
# The trains that they may make late, before each further one costs a run. A pause of the host may
# fall into a policy's call by chance.
_SPARED_TRAINS, _SPARED_SHARE = 4, 0.001


def run_interleaved(spec: InterleavedSpec, stop: Flag, tell: Tell) -> bool:
    """Take part until the runs end or `stop` is set. Returns whether they reached their end."""
    marker = CallMarker.inherited()
    lanes = [Lane(spec, each, marker) for each in spec.lanes]

    def call_under_way() -> object:
        calls = ((lane.window, lane.runner.call_under_way()) for lane in lanes)
        return next((call for call in calls if call[1]), None)

    with time_limit(spec.policy_limit_s, call_under_way):
        for done, lane in enumerate(lanes):
            if spec.first_frame:
                tell(Restored(done, len(lanes)))
            lane.restore(stop)
    if stop.is_set():
        return False
    if spec.first_frame:
        tell(Restored(len(lanes), len(lanes)))
    with time_limit(spec.live_limit_s, call_under_way), contextlib.ExitStack() as stack:
        run_dir = Path(spec.run_dir)
        radio = make_radio(spec.radio, spec.node, spec.channels, spec.train, spec.scenario, run_dir)
        stack.callback(radio.close)
        tell(Ready())
        if not (info := await_network(radio, stop)):
            return False
        logs = [stack.enter_context(lane.open_log(info)) for lane in lanes]
        tell(Joined())
        return _Hopper(spec, lanes, radio, _Marshal(spec, lanes, info)).run(logs, stop)


class _Marshal:
    """Takes out a run whose policy costs the others their slots, by raising RunError."""

    def __init__(self, spec: InterleavedSpec, lanes: list[Lane], radio: RadioInfo) -> None:
        assert radio.slot_s
        self._lanes, self._is_first = lanes, spec.node == 0
        self._watched = [lane for lane in lanes if lane.is_users and spec.is_shared]
        self._frame_s, self._fair_s = radio.slot_s * spec.train, _FAIR_VIRTUAL_S
        if not radio.settings["virtual_time"]:
            self._fair_s = _FAIR_SHARE * radio.settings["turnaround_s"]
        frames = max((lane.frames for lane in lanes), default=0)
        self._spared = max(_SPARED_TRAINS, _SPARED_SHARE * frames)

    def check_decisions(self) -> None:
        """Once the lanes have decided on a train."""
        if any(lane.failed and lane.took_s > self._fair_s for lane in self._watched):
            raise RunError("it stopped, since a policy that failed had held the other runs up")
        if self._is_first and all(lane.failed for lane in self._lanes):  # it has every run
            raise RunError("every run has failed")

    def check_late(self) -> None:
        """The train on which they last decided was late. Call this before it is logged."""
        if (took_s := sum(lane.took_s for lane in self._watched)) <= self._fair_s:
            return
        self._spared -= math.ceil(took_s / self._frame_s)
        if self._spared < 0:
            slowest = max(self._watched, key=lambda lane: lane.took_s)
            slowest.fail(
                PolicyError(
                    f"slot {slowest.slot}: the policy took {slowest.took_s:.2g} s, and made the "
                    "other runs late; make it faster, lengthen band.turnaround_s, or sweep it alone"
                )
            )
            raise RunError("it stopped, since a slow policy was making the other runs late")


class _Hopper:
    def __init__(
        self, spec: InterleavedSpec, lanes: list[Lane], radio: Radio, marshal: _Marshal
    ) -> None:
        self._train, self._lanes, self._radio, self._marshal = spec.train, lanes, radio, marshal
        self._record_bytes = record_bytes(spec.channels)

    def run(self, logs: list[LogWriter], stop: Flag) -> bool:
        finished: bool | None = False
        try:
            while not stop.is_set():
                match self._radio.receive():
                    case Report() as report:
                        self._take(report)
                        for log in logs:  # only now, with the next action on its way
                            log.flush_if_due()
                    case Enter(slot):
                        self._act(slot)
                    case Event() as event:
                        for lane in self._lanes:
                            lane.note(event)
                    case Over(whole):
                        return (finished := whole)
            finished = None
            return False
        finally:
            for lane in self._lanes:
                lane.end(finished)

    def _take(self, report: Report) -> None:
        size, frame = self._record_bytes, report.slot // self._train
        if Status.LATE in statuses_of(report.records, size):
            self._marshal.check_late()
        for at in range(0, len(report.records), self._train * size):
            for lane in self._lanes:
                first = at + lane.window * size
                lane.settle(frame, report.records[first : first + lane.width * size])
            self._marshal.check_decisions()
            frame += 1
        if report.done and not report.left:
            self._act(frame * self._train)

    def _act(self, slot: int) -> None:
        kinds, channels = bytearray([LISTEN]) * self._train, [0] * self._train
        for lane in self._lanes:
            for _, index, kind, channel in lane.plan(slot // self._train):
                kinds[lane.window + index], channels[lane.window + index] = kind, channel
        self._radio.send(slot, Action(kinds.decode(), channels, held=NO_CHANNEL))


if __name__ == "__main__":  # as a sweep launches it
    run_launched(InterleavedSpec, run_interleaved)
