"""The process that holds the lanes. To its radio it is one node that hops in a train."""

import contextlib
from pathlib import Path
from threading import Event as Flag

from sdr_node.interleaving.lane import Lane
from sdr_node.interleaving.spec import InterleavedSpec
from sdr_node.logs.events import Event
from sdr_node.logs.file import LogWriter
from sdr_node.policy_loader.failures import time_limit
from sdr_node.process.child import run_launched
from sdr_node.process.reports import Joined, Ready, Tell
from sdr_node.radios.base import Radio
from sdr_node.radios.factory import await_network, make_radio
from sdr_node.slots import LISTEN, NO_CHANNEL, Action, record_bytes
from sdr_node.transport.wire import Enter, Over, Report


def run_interleaved(spec: InterleavedSpec, stop: Flag, tell: Tell) -> bool:
    """Take part until the runs end or `stop` is set. Returns whether they reached their end."""
    lanes = [Lane(spec, each) for each in spec.lanes]

    def call_under_way() -> object:
        calls = ((lane.window, lane.runner.call_under_way()) for lane in lanes)
        return next((call for call in calls if call[1]), None)

    with time_limit(spec.policy_limit_s, call_under_way), contextlib.ExitStack() as stack:
        for lane in lanes:
            lane.restore(stop)
        if stop.is_set():
            return False
        run_dir = Path(spec.run_dir)
        radio = make_radio(spec.radio, spec.node, spec.channels, spec.train, spec.scenario, run_dir)
        stack.callback(radio.close)
        tell(Ready())
        if not (info := await_network(radio, stop)):
            return False
        logs = [stack.enter_context(lane.open_log(info)) for lane in lanes]
        tell(Joined())
        return _Hopper(spec, lanes, radio).run(logs, stop)


class _Hopper:
    def __init__(self, spec: InterleavedSpec, lanes: list[Lane], radio: Radio) -> None:
        self._train, self._lanes, self._radio = spec.train, lanes, radio
        self._record_bytes = record_bytes(spec.channels)

    def run(self, logs: list[LogWriter], stop: Flag) -> bool:
        outcome: bool | Exception | None = None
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
                    case Over(finished):
                        return (outcome := finished)
            return False
        except Exception as error:
            outcome = error
            raise
        finally:
            for lane in self._lanes:
                lane.end(outcome)

    def _take(self, report: Report) -> None:
        size, frame = self._record_bytes, report.slot // self._train
        for at in range(0, len(report.records), self._train * size):
            for lane in self._lanes:
                first = at + lane.window * size
                lane.settle(frame, report.records[first : first + lane.width * size])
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
