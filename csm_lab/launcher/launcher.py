"""Play a list of roles to the end of their run, wherever each of them is."""

import math
import time
from collections.abc import Callable, Collection, Mapping
from threading import Event as Flag
from typing import Self

from msgspec.structs import replace

from channel_emulator.iq.spec import RESPONDER
from csm_lab.launcher.executors import Executor
from csm_lab.launcher.remote import on_each
from csm_lab.launcher.roles import AIR, EMULATOR, Role, RoleState
from sdr_node.errors import RunError
from sdr_node.process.reports import logger
from sdr_node.process.stopping import GRACE_S

_POLL_S = 0.02


class _AbandonedError(Exception):
    """The run is over before it began. The roles' states say why."""


class Launcher:
    """Within its `with`, `start` the roles in the order that they need, and then `play`.

    Leaving the block stops them all. `executors` are by host, and `hosts` by role. None is
    this machine, where a role runs unless `hosts` names it.
    """

    def __init__(
        self,
        executors: Mapping[str | None, Executor],
        stop: Flag,
        on_progress: Callable[[int], None],
        hosts: Mapping[str, str | None] = {},
        limit_s: float | None = None,
    ) -> None:
        self._executors, self._stop, self._on_progress = executors, stop, on_progress
        self._limit_s, self._deadline = limit_s, time.monotonic() + (limit_s or math.inf)
        self._hosts = hosts
        self._roles: list[Role] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> bool:
        self._stop_roles([EMULATOR])
        if not self.timekeeper.alive and self.timekeeper.ready:  # nodes log what it said last
            self._wait(lambda: self._nodes() <= self._ended(), GRACE_S)
        self._stop_roles([role.name for role in self._roles if role.name != AIR])
        self._stop_roles([AIR])  # last, so that each could silence its radio
        return isinstance(error, _AbandonedError)

    @property
    def states(self) -> dict[str, RoleState]:
        return {name: s for each in self._executors.values() for name, s in each.states.items()}

    @property
    def timekeeper(self) -> RoleState:
        """The role that counts the slots."""
        states = self.states
        return states.get(EMULATOR) or states.get(RESPONDER) or RoleState("")

    def start(self, roles: list[Role]) -> list[str]:
        """Returns once all are ready, with the addresses at which they listen."""
        roles = [replace(r, host=self._hosts.get(r.name), limit_s=self._limit_s) for r in roles]
        self._roles += roles
        if errors := self._on_hosts(roles, lambda executor, own: executor.start(own)):
            raise RunError("; ".join(errors))
        self._wait(lambda: self._is_over() or all(self.states[r.name].ready for r in roles))
        if not all(self.states[role.name].ready for role in roles) or self._stop.is_set():
            raise _AbandonedError
        return [address for role in roles for address in self.states[role.name].addresses]

    def play(self) -> None:
        """Have slot 0 come as soon as every node has locked, and wait for the end."""

        def all_joined() -> bool:
            states = self.states
            return all(states[name].joined for name in self._nodes() - self._ended())

        self._wait(lambda: self._is_over() or all_joined())
        if not self._is_over():
            logger.debug("every node has joined")
            responder = [role for role in self._roles if role.name == RESPONDER]
            for error in self._on_hosts(responder, lambda executor, _: executor.begin()):
                logger.warning("%s; the run begins when its countdown ends", error)
        self._wait(self._is_over)

    def _is_over(self) -> bool:
        """A run that has lost a node goes on, unless it has not begun or none is left."""
        states, ended = self.states, self._ended()
        if self._stop.is_set() or ended & {AIR, EMULATOR, RESPONDER}:
            return True
        failed = any(states[name].troubles for name in ended)
        in_vain = self.timekeeper.slot <= 0 or self._nodes() <= ended
        vital = any(r.vital and r.name in ended and states[r.name].troubles for r in self._roles)
        return vital or (failed and in_vain) or any(states[name].hopeless for name in ended)

    def _nodes(self) -> set[str]:
        return {role.name for role in self._roles if role.is_node}

    def _ended(self) -> set[str]:
        return {name for name, state in self.states.items() if not state.alive}

    def _wait(self, done: Callable[[], bool], most_s: float = math.inf) -> None:
        # A host that is out of reach at the limit ends its roles by itself.
        until = min(time.monotonic() + most_s, self._deadline + 5 * GRACE_S)
        while not done() and time.monotonic() < until:
            time.sleep(_POLL_S)
            self._on_progress(max(self.timekeeper.slot, 0))

    def _stop_roles(self, names: Collection[str]) -> None:
        roles = [role for role in self._roles if role.name in names]
        for error in self._on_hosts(roles, lambda executor, _: executor.stop(names)):
            risk = ", so its radios may be transmitting" * any(role.device for role in roles)
            logger.warning("%s%s; it stops by itself at its time limit", error, risk)
        self._on_progress(max(self.timekeeper.slot, 0))

    def _on_hosts(
        self, roles: list[Role], work: Callable[[Executor, list[Role]], None]
    ) -> list[str]:
        """Give each host's executor its own of these roles, all at once. Returns the errors."""

        def on(host: str | None) -> None:
            work(self._executors[host], [role for role in roles if role.host == host])

        return list(on_each({role.host for role in roles}, on)[1].values())
