"""The tasks that take turns on one radio, in one thread."""

import abc
import math
from collections.abc import Callable, Generator
from typing import TypeVar

from sdr_node.mac.duplex.base import Duplex, TimingFault

Result = TypeVar("Result")
#: What a task waits for: that so many samples have been heard, or that another task has made
#: something true. No samples are received while any task can go on.
Wait = int | Callable[[], bool]
Steps = Generator[Wait, None, Result]


class Task(abc.ABC):
    #: The first sample at which it may yet begin a burst.
    undecided: float = math.inf

    @abc.abstractmethod
    def steps(self) -> Steps[None]:
        """All its work."""

    def note_fault(self, fault: TimingFault) -> None:  # noqa: B027
        """Each task is told of each of the radio's faults."""


class TaskLoop:
    def __init__(self, duplex: Duplex) -> None:
        self._duplex = duplex
        self._steps: dict[Task, Steps[None]] = {}
        self._waits: dict[Task, Wait] = {}

    @property
    def running(self) -> bool:
        return bool(self._waits)

    def add(self, task: Task) -> None:
        self._steps[task], self._waits[task] = task.steps(), 0

    def step(self) -> None:
        """Go on with the task that is due first, or receive more samples if none is."""
        duplex, task = self._duplex, min(self._waits, key=self._due)
        if self._due(task) > duplex.heard:
            duplex.decided = min(each.undecided for each in self._waits)
            duplex.pump()
            while duplex.faults:
                fault = duplex.faults.popleft()
                for each in self._waits:
                    each.note_fault(fault)
        elif (wait := next(self._steps[task], None)) is None:
            del self._waits[task]
        else:
            self._waits[task] = wait

    def _due(self, task: Task) -> float:
        if callable(wait := self._waits[task]):
            return 0 if wait() else math.inf
        return wait
