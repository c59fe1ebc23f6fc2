"""One open SDR, and the tasks that take turns on it: its nodes' and the responder's."""

import abc
import math

from sdr_node.mac.duplex.base import TimingFault
from sdr_node.mac.lockstep import LockstepStream
from sdr_node.mac.spec import RadioSpec
from sdr_node.mac.streams import make_duplex, open_stream
from sdr_node.mac.timing import block_samples, check_frame, make_frame
from sdr_node.phy.band import Plan
from sdr_node.phy.sync import Listening
from sdr_node.slots import MAX_NODES


class Task(abc.ABC):
    #: The first sample at which it may yet begin a burst.
    undecided: float = math.inf

    @abc.abstractmethod
    def steps(self) -> Listening[None]:
        """All its work. It yields the number of samples that must be heard before it goes on."""

    @abc.abstractmethod
    def note_fault(self, fault: TimingFault) -> None: ...


class Station:
    def __init__(self, spec: RadioSpec) -> None:
        self.spec, self.plan = spec, Plan(spec.band, spec.channels)
        #: The frame that this radio would choose. Nodes follow the responder's.
        self.frame = make_frame(self.plan, spec.timing)
        self.block = block_samples(self.plan, spec.device, self.frame.turnaround)
        check_frame(self.plan, spec.device, self.frame, self.block)
        self.stream = open_stream(spec.device, self.plan, True, self.block)
        self._lockstep: LockstepStream | None = None
        if spec.lockstep:
            self.stream = self._lockstep = LockstepStream(self.stream, spec.lockstep, spec.wait_s)
        #: Whether time stands still while this process waits.
        self.virtual_time = spec.timing.virtual_time or self.stream.settings["virtual_time"]
        seed = min(spec.stays, default=MAX_NODES)
        self.duplex = make_duplex(self.stream, self.plan, self.frame.turnaround, seed)
        self._steps: dict[Task, Listening[None]] = {}
        self._needs: dict[Task, int] = {}

    def add(self, task: Task) -> None:
        self._steps[task], self._needs[task] = task.steps(), 0

    def is_running(self, task: Task | None) -> bool:
        return task in self._needs

    def step(self) -> None:
        """Go on with the task that is due first, or receive more samples if none is."""
        if self._lockstep and not self._lockstep.has_begun():
            return
        duplex, task = self.duplex, min(self._needs, key=self._needs.__getitem__)
        if self._needs[task] > duplex.heard:
            duplex.decided = min(each.undecided for each in self._needs)
            duplex.pump()
            while duplex.faults:
                fault = duplex.faults.popleft()
                for each in self._needs:
                    each.note_fault(fault)
        elif (need := next(self._steps[task], None)) is None:
            del self._needs[task]
        else:
            self._needs[task] = need

    def close(self) -> None:
        self.stream.close()
