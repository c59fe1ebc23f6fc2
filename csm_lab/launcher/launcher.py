"""Play a list of processes to the end of their run, wherever each of them is."""

import math
import time
from collections.abc import Callable, Collection, Mapping
from threading import Event as Flag
from typing import Self

from msgspec.structs import replace

from csm_lab.launcher.executors import Executor
from csm_lab.launcher.processes import Process, ProcessState
from csm_lab.launcher.remote import on_each
from csm_lab.live.tail import OnProgress, Preparation
from sdr_node.errors import RunError
from sdr_node.process.problems import Problem
from sdr_node.process.reports import logger
from sdr_node.process.stopping import GRACE_S
from sdr_node.roles import AIR, EMULATOR, ProcessId

_POLL_S = 0.02

States = Mapping[ProcessId, ProcessState]


def is_over(states: States, vital: Collection[ProcessId] = ()) -> bool:
    """A run that has lost a node goes on, unless it has not begun or none is left."""
    ended = {each for each, state in states.items() if not state.alive}
    if any(each.keeps_time or each == AIR or states[each].hopeless for each in ended):
        return True
    failed = {each for each in ended if states[each].problems}
    in_vain = not _has_begun(states) or not _living_nodes(states)
    return bool(failed) and (in_vain or not failed.isdisjoint(vital))


def left_behind(states: States) -> list[Problem]:
    """The nodes that were still looking for the beacon when it ended, and so have said nothing."""
    if not states.get(ProcessId("responder"), ProcessState("")).finished:
        return []
    cause = "its radio had lost the beacon when the run ended; check its SNR with 'csm-mab doctor'"
    return [
        Problem("failed", cause, each)
        for each, state in states.items()
        if each.is_node and not (state.alive or state.finished or state.problems)
    ]


def _has_begun(states: States) -> bool:
    """A slot is reported only now and then, so a run may be past the 0 that it shows."""
    slot = _timekeeper(states).slot
    return slot > 0 or (slot == 0 and all(s.joined for each, s in states.items() if each.is_node))


def _timekeeper(states: States) -> ProcessState:
    return next((state for each, state in states.items() if each.keeps_time), ProcessState(""))


def _living_nodes(states: States) -> list[ProcessState]:
    return [state for each, state in states.items() if each.is_node and state.alive]


def _all_joined(states: States) -> bool:
    awaited = (state for each, state in states.items() if not each.keeps_time and each != AIR)
    return all(state.joined for state in awaited if state.alive)


class _AbandonedError(Exception):
    """The run is over before it began. The processes' states say why."""


class Launcher:
    """Within its `with`, `start` the processes in the order that they need, and then `play`.

    Leaving the block stops them all. `executors` are by host, and `hosts` by process. None is
    this machine, where a process runs unless `hosts` names it. In a countdown, `on_progress` gets
    negative slots.
    """

    def __init__(
        self,
        executors: Mapping[str | None, Executor],
        stop: Flag,
        on_progress: OnProgress,
        hosts: Mapping[ProcessId, str | None] = {},
        limit_s: float | None = None,
    ) -> None:
        self._executors, self._stop, self._on_progress = executors, stop, on_progress
        self._limit_s, self._deadline = limit_s, time.monotonic() + (limit_s or math.inf)
        self._hosts = hosts
        self._processes: list[Process] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> bool:
        self._stop_where(lambda each: each == EMULATOR)
        if not self.timekeeper.alive and self.timekeeper.ready:  # nodes log what it said last
            self._wait(lambda: not _living_nodes(self.states), GRACE_S)
        self._stop_where(lambda each: each != AIR)
        self._stop_where(lambda each: each == AIR)  # last, so that each could silence its radio
        return isinstance(error, _AbandonedError)

    @property
    def states(self) -> States:
        return {key: s for each in self._executors.values() for key, s in each.states.items()}

    @property
    def timekeeper(self) -> ProcessState:
        """Of the process that counts the slots."""
        return _timekeeper(self.states)

    def start(self, processes: list[Process], patience_s: float | None) -> list[str]:
        """Returns once all are ready, with the addresses at which they listen."""
        limits = {"limit_s": self._limit_s, "patience_s": patience_s}
        new = [replace(each, host=self._hosts.get(each.id), **limits) for each in processes]
        self._processes += new
        if errors := self._on_hosts(new, lambda executor, own: executor.start(own)):
            raise RunError("; ".join(errors))
        self._wait(lambda: self._is_over() or all(self.states[each.id].ready for each in new))
        if not all(self.states[each.id].ready for each in new) or self._stop.is_set():
            raise _AbandonedError
        return [address for each in new for address in self.states[each.id].addresses]

    def play(self) -> None:
        """Have slot 0 come as soon as every radio has locked, and wait for the end."""
        self._wait(lambda: self._is_over() or _all_joined(self.states))
        if not self._is_over():
            logger.debug("every node has joined")
            responder = [each for each in self._processes if each.id.kind == "responder"]
            for error in self._on_hosts(responder, lambda executor, _: executor.begin()):
                logger.warning("%s; the run begins when its countdown ends", error)
        self._wait(self._is_over)

    def _is_over(self) -> bool:
        vital = [each.id for each in self._processes if each.vital]
        return self._stop.is_set() or is_over(self.states, vital)

    def _wait(self, done: Callable[[], bool], most_s: float = math.inf) -> None:
        # A host that is out of reach at the limit ends its processes by itself.
        until = min(time.monotonic() + most_s, self._deadline + 5 * GRACE_S)
        while not done() and time.monotonic() < until:
            time.sleep(_POLL_S)
            counts = [state.restored for state in self.states.values()]
            replayed, total = sum(each[0] for each in counts), sum(each[1] for each in counts)
            replaying = Preparation("logs replayed", replayed, total)
            self._on_progress(replaying if replayed < total else self.timekeeper.slot)

    def _stop_where(self, is_due: Callable[[ProcessId], bool]) -> None:
        due = [each for each in self._processes if is_due(each.id)]
        for error in self._on_hosts(due, lambda executor, own: executor.stop([p.id for p in own])):
            risk = ", so its radios may be transmitting" if any(p.device for p in due) else ""
            logger.warning("%s%s; it stops by itself at its time limit", error, risk)
        self._on_progress(self.timekeeper.slot)

    def _on_hosts(
        self, processes: list[Process], work: Callable[[Executor, list[Process]], None]
    ) -> list[str]:
        """Give each host's executor its own of these, all at once. Returns the errors."""

        def on(host: str | None) -> None:
            work(self._executors[host], [each for each in processes if each.host == host])

        return list(on_each({each.host for each in processes}, on)[1].values())
