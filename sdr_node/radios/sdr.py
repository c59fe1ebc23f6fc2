"""The radio interface, for a node that has an SDR to itself and opens it in its own process."""

import time
from collections import deque
from pathlib import Path

import msgspec

from sdr_node.logs.events import Event, RadioInfo
from sdr_node.mac.beacon_lock import BeaconLock
from sdr_node.mac.node_port import NodePort
from sdr_node.mac.node_side import NodeSide
from sdr_node.mac.spec import RadioSpec
from sdr_node.mac.station import Station
from sdr_node.process.stopping import POLL_S
from sdr_node.slots import Action
from sdr_node.transport.wire import Enter, Note, Over, Report


class SdrRadio:
    def __init__(self, spec: RadioSpec, node: int, train: int, run_dir: Path) -> None:
        self._news: deque[Enter | Report | Note | Over] = deque()
        self._station = Station(msgspec.structs.replace(spec, run_dir=str(run_dir)))
        self._side = NodeSide(self._station, BeaconLock(self._station), lambda seconds: None)
        self._port = NodePort(node, spec.channels, train, spec.stays[node], self._news.append)
        self._side.ports[node] = self._port
        self._station.tasks.add(self._side)

    def open(self) -> RadioInfo | None:
        self._work()
        return self._side.info

    def send(self, slot: int, action: Action) -> None:
        self._port.accept(slot, action)

    def receive(self) -> Report | Enter | Event | Over | None:
        self._work()
        news = self._news.popleft() if self._news else None
        return news.event if isinstance(news, Note) else news

    def close(self) -> None:
        self._station.close()
        self._side.close()

    def _work(self) -> None:
        """Only once the node has had all the news, so that its answer is in before the frame."""
        until = time.monotonic() + POLL_S
        while not self._news and time.monotonic() < until:
            self._station.step()
