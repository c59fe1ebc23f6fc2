"""The two places where processes can run: this machine, and a host that ssh reaches."""

import contextlib
import resource
import threading
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Protocol

from msgspec.structs import replace

from csm_lab.launcher.processes import Process, ProcessState, create_state
from csm_lab.launcher.protocol import Begin, HostStatus, Start, Stop, Watch
from csm_lab.launcher.remote import Conversation, Remote
from csm_lab.launcher.supervisor import Supervisor
from csm_lab.live.tail import NodeView
from sdr_node.errors import RunError, os_errors_as
from sdr_node.process.reports import logger
from sdr_node.roles import ProcessId

_RETRY_S = 1.0


class Executor(Protocol):
    """A method raises RunError if the machine cannot be reached, or refuses."""

    states: dict[ProcessId, ProcessState]  # as last seen

    def start(self, processes: list[Process]) -> None: ...

    def begin(self) -> None:
        """Have the responder cut its countdown short."""

    def stop(self, ids: Collection[ProcessId]) -> None:
        """Returns once they have ended."""


class LocalExecutor:
    """Its processes end if this process does. With `run_dir`, their states are kept there."""

    def __init__(self, interrupted: threading.Event, run_dir: Path | None = None) -> None:
        self.states: dict[ProcessId, ProcessState] = {}
        self.supervisors: dict[ProcessId, Supervisor] = {}
        self._interrupted, self._run_dir = interrupted, run_dir
        allow_many_files()

    def start(self, processes: list[Process]) -> None:
        for process in processes:
            with os_errors_as(RunError, f"cannot write in {self._run_dir}"):
                file = create_state(self._run_dir, process.id.name) if self._run_dir else None
            supervisor = Supervisor(process, self._interrupted, file)
            self.supervisors[process.id], self.states[process.id] = supervisor, supervisor.state
            supervisor.start()

    def begin(self) -> None:
        for supervisor in self.supervisors.values():
            supervisor.begin()

    def stop(self, ids: Collection[ProcessId]) -> None:
        Supervisor.stop([each for key, each in self.supervisors.items() if key in ids])


class SshExecutor(contextlib.AbstractContextManager["SshExecutor"]):
    """It follows its processes, and reconnects when a connection breaks.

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
        self.states: dict[ProcessId, ProcessState] = {}
        self._remote, self._sources, self._on_view = remote, sources, on_view
        self._ids: dict[str, ProcessId] = {}  # by name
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

    def start(self, processes: list[Process]) -> None:
        self._ids |= {each.id.name: each.id for each in processes}
        order = Start(self._remote.folder, processes, self._sources)
        self._take(self._remote.ask(order, HostStatus))
        if not self._follower.ident:
            self._follower.start()

    def begin(self) -> None:
        self._remote.ask(Begin(self._remote.folder), HostStatus)

    def stop(self, ids: Collection[ProcessId]) -> None:
        order = Stop(self._remote.folder, [each.name for each in ids])
        self._take(self._remote.ask(order, HostStatus))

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
        """Returns whether any process is alive."""
        own = {self._ids[each.name]: each for each in status.states if each.name in self._ids}
        with self._lock:  # so that the follower cannot lose a process that has just started
            self.states = self.states | own
        self._views = status.nodes or self._views
        for view in status.nodes:
            self._on_view(view)
        for state in status.states:
            lines = [str(replace(each, host=self._remote.name)) for each in state.problems]
            for line in lines + [f"{self._remote.title}: {text}" for text in state.notices]:
                if line not in self._told:
                    self._told.add(line)
                    logger.warning(line)
        return any(state.alive for state in status.states)


def allow_many_files() -> None:
    """Hundreds of nodes need more pipes, sockets or logs than the usual soft limit."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = 4096 if hard == resource.RLIM_INFINITY else min(4096, hard)
    if 0 <= soft < wanted:
        resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
