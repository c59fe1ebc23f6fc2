"""The two places where roles can run: this machine, and a host that ssh reaches."""

import contextlib
import resource
import threading
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Protocol

from msgspec.structs import replace

from csm_lab.launcher.protocol import Begin, HostStatus, Start, Stop, Watch
from csm_lab.launcher.remote import Conversation, Remote
from csm_lab.launcher.roles import Role, RoleState, create_state
from csm_lab.launcher.supervisor import Supervisor
from csm_lab.live.tail import NodeView
from sdr_node.errors import RunError, os_errors_as
from sdr_node.process.reports import logger

_RETRY_S = 1.0


class Executor(Protocol):
    """A method raises RunError if the machine cannot be reached, or refuses."""

    states: dict[str, RoleState]  # by role, as last seen

    def start(self, roles: list[Role]) -> None: ...

    def begin(self) -> None:
        """Have the responder cut its countdown short."""

    def stop(self, names: Collection[str]) -> None:
        """Returns once they have ended."""


class LocalExecutor:
    """Its roles end if this process does. With `run_dir`, their states are kept there."""

    def __init__(self, interrupted: threading.Event, run_dir: Path | None = None) -> None:
        self.states: dict[str, RoleState] = {}
        self.supervisors: dict[str, Supervisor] = {}
        self._interrupted, self._run_dir = interrupted, run_dir
        allow_many_files()

    def start(self, roles: list[Role]) -> None:
        for role in roles:
            with os_errors_as(RunError, f"cannot write in {self._run_dir}"):
                file = create_state(self._run_dir, role.name) if self._run_dir else None
            supervisor = self.supervisors[role.name] = Supervisor(role, self._interrupted, file)
            self.states[role.name] = supervisor.state
            supervisor.start()

    def begin(self) -> None:
        for supervisor in self.supervisors.values():
            supervisor.begin()

    def stop(self, names: Collection[str]) -> None:
        Supervisor.stop([each for name, each in self.supervisors.items() if name in names])


class SshExecutor(contextlib.AbstractContextManager["SshExecutor"]):
    """It follows its roles, and reconnects when a connection breaks.

    They outlive this process and the connection, unless they are `tethered`.
    """

    def __init__(
        self,
        remote: Remote,
        sources: dict[str, bytes],
        on_view: Callable[[NodeView], None],
        tethered: bool,
    ) -> None:
        self._order = Watch(remote.folder, follow=True, tethered=tethered)
        self.states: dict[str, RoleState] = {}
        self._remote, self._sources, self._on_view = remote, sources, on_view
        self._views: list[NodeView] = []
        self._told: set[str] = set()
        self._watch: Conversation | None = None
        self._done, self._lock = threading.Event(), threading.Lock()
        self._follower = threading.Thread(target=self._follow)

    def __exit__(self, *_: object) -> None:
        self._done.set()
        while self._follower.is_alive():
            if self._watch:
                self._watch.hang_up()
            self._follower.join(0.1)

    def start(self, roles: list[Role]) -> None:
        self._take(self._remote.ask(Start(self._remote.folder, roles, self._sources), HostStatus))
        if not self._follower.ident:
            self._follower.start()

    def begin(self) -> None:
        self._remote.ask(Begin(self._remote.folder), HostStatus)

    def stop(self, names: Collection[str]) -> None:
        self._take(self._remote.ask(Stop(self._remote.folder, list(names)), HostStatus))

    def _follow(self) -> None:
        remote, unreachable = self._remote, False
        while not self._done.is_set():
            try:
                with remote.conversation(self._order) as self._watch:
                    while self._take(self._watch.next(HostStatus)):
                        if unreachable:
                            unreachable = False
                            logger.info("%s is back", remote.title)
            except RunError as error:
                if not (unreachable or self._done.is_set()):
                    unreachable = True
                    logger.warning("%s; the run goes on", error)
                    for view in self._views:
                        self._on_view(replace(view, state="no contact"))
            self._done.wait(_RETRY_S)

    def _take(self, status: HostStatus) -> bool:
        """Returns whether any role is alive."""
        with self._lock:  # so that the follower cannot lose a role that has just started
            self.states = self.states | {role.name: role for role in status.roles}
        self._views = status.nodes or self._views
        for view in status.nodes:
            self._on_view(view)
        for text in (text for role in status.roles for text in role.troubles + role.notices):
            if text not in self._told:
                self._told.add(text)
                logger.warning("%s: %s", self._remote.title, text)
        return any(role.alive for role in status.roles)


def allow_many_files() -> None:
    """Hundreds of nodes need more pipes, sockets or logs than the usual soft limit."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = 4096 if hard == resource.RLIM_INFINITY else min(4096, hard)
    if 0 <= soft < wanted:
        resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
