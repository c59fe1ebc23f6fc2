"""Follow every host's status over ssh, and reconnect when a connection breaks."""

import threading
from collections.abc import Callable
from typing import Self

from msgspec.structs import replace

from csm_lab.lab.layout import Layout
from csm_lab.lab.protocol import HostStatus, RoleState, Watch
from csm_lab.lab.remote import Conversation, Remote
from csm_lab.live.tail import NodeView
from sdr_node.errors import RunError

_RETRY_S = 1.0


class Monitor:
    def __init__(self, layout: Layout) -> None:
        self.on_notice: Callable[[str], None] = lambda text: None
        self.unreachable: set[str] = set()
        self._layout = layout
        self._statuses: dict[str, HostStatus] = {}
        self._open: dict[str, Conversation] = {}
        self._done = threading.Event()
        self._threads = [threading.Thread(target=self._follow, args=(r,)) for r in layout.remotes()]

    def __enter__(self) -> Self:
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()
        for thread in self._threads:
            while thread.is_alive():
                for conversation in list(self._open.values()):
                    conversation.hang_up()
                thread.join(0.1)

    def roles(self) -> dict[str, RoleState]:
        return {
            role.name: role for status in list(self._statuses.values()) for role in status.roles
        }

    def views(self) -> list[NodeView]:
        return node_views(self._layout, dict(self._statuses), self.unreachable)

    def _follow(self, remote: Remote) -> None:
        name, told = remote.name, set[str]()
        while not self._done.is_set():
            try:
                with remote.conversation(Watch(self._layout.folder(remote), True)) as conversation:
                    self._open[name] = conversation
                    while True:
                        status = self._statuses[name] = conversation.next(HostStatus)
                        if name in self.unreachable:
                            self.unreachable.discard(name)
                            self.on_notice(f"host {name} is back")
                        for text in {
                            text for role in status.roles for text in role.troubles
                        } - told:
                            told.add(text)
                            self.on_notice(f"host {name}: {text}")
                        if not any(role.alive for role in status.roles):
                            break
            except RunError as error:
                if name not in self.unreachable and not self._done.is_set():
                    self.unreachable.add(name)
                    self.on_notice(f"{error}; the run goes on")
            self._done.wait(_RETRY_S)


def node_views(
    layout: Layout, statuses: dict[str, HostStatus], unreachable: set[str]
) -> list[NodeView]:
    views = []
    for node in range(layout.nodes):
        host = layout.hosts[role := f"node-{node}"]
        status = statuses.get(host, HostStatus([], []))
        view = next((view for view in status.nodes if view.node == node), NodeView(node))
        if host in unreachable:
            view = replace(view, state="no contact")
        elif view.state in ("on air", "no lock", "waiting") and any(
            state.name == role and not state.alive for state in status.roles
        ):
            view = replace(view, state="ended")
        views.append(view)
    return views
