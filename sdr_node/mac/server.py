"""The process that owns an SDR for any roles, unless that is one node alone.

Each node stays a process of its own, and reaches it over the same wire as the emulator.
"""

import contextlib
import functools
import time
from threading import Event as Flag

from sdr_node.errors import HopelessRunError, InputError, RadioInUseError, RunError
from sdr_node.logs.events import Locked
from sdr_node.mac.beacon_lock import BeaconLock
from sdr_node.mac.follower import add_follower
from sdr_node.mac.node_port import NodePort
from sdr_node.mac.node_side import NodeSide
from sdr_node.mac.responder import add_responder
from sdr_node.mac.spec import RadioSpec
from sdr_node.mac.station import Station
from sdr_node.process.child import run_launched
from sdr_node.process.reports import Heartbeat, Joined, Ready, Tell
from sdr_node.process.stopping import POLL_S
from sdr_node.slots import MAX_DECISION_SLOTS
from sdr_node.transport import wire
from sdr_node.transport.router import Router

# For nodes that are already running to connect, so that they are in before the countdown begins.
_AWAIT_NODES_S = 3.0
_HEARTBEAT_S = 5.0


def run_radio(spec: RadioSpec, stop: Flag, tell: Tell, begin: Flag | None = None) -> bool:
    """Serve until the run ends or `stop` is set. Returns whether the run reached its end."""
    with contextlib.ExitStack() as stack:
        nodes = stack.enter_context(_NodeServer(spec)) if spec.stays else None
        if nodes:
            nodes.await_hellos(stop)
        if stop.is_set():
            return False
        station = stack.enter_context(contextlib.closing(Station(spec)))
        lock, responder, outsiders = BeaconLock(station), None, None
        if spec.responder:
            responder = stack.enter_context(add_responder(station, tell, begin))
            outsiders = responder.outsiders
        elif spec.receivers or spec.sends_outsiders:
            outsiders = stack.enter_context(add_follower(station, lock, tell))
        if nodes:
            nodes.side = NodeSide(station, lock, nodes.await_actions, outsiders)
            station.tasks.add(stack.enter_context(contextlib.closing(nodes.side)))
        tell(Ready())
        told_at = time.monotonic()
        while not stop.is_set() and station.tasks.running:
            station.step()
            if responder and (now := time.monotonic()) > told_at + _HEARTBEAT_S:
                told_at = now
                tell(Heartbeat())
            if nodes and nodes.serve(0.0):
                tell(Joined())
        return responder.slot_count.slot >= spec.slots if responder else not station.tasks.running


class _NodeServer:
    """The wire's side of a shared radio. On the way out it tells every node why."""

    def __init__(self, spec: RadioSpec) -> None:
        assert spec.address
        self.side: NodeSide | None = None
        self._spec = spec
        try:
            self._router = Router(spec.address)
        except InputError:
            raise RadioInUseError(
                f"another process is serving {spec.device.address} already"
            ) from None
        self._hellos: dict[bytes, wire.Hello] = {}  # of all who are connected
        self._ports: dict[bytes, NodePort] = {}  # of those who have been welcomed
        self._check_at = 0.0

    def __enter__(self) -> "_NodeServer":
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        for peer in self._hellos:
            if error:
                reason, hopeless = str(error) or repr(error), isinstance(error, HopelessRunError)
                self._router.send(peer, wire.Refusal(reason, fatal=True, hopeless=hopeless))
            elif peer in self._ports:
                self._router.send(peer, wire.Over(self._ports[peer].finished))
            else:
                self._router.send(peer, wire.Refusal("its process was stopped", fatal=True))
        self._router.close()

    def await_hellos(self, stop: Flag) -> None:
        until = time.monotonic() + _AWAIT_NODES_S
        while len(self._hellos) < len(self._spec.stays) and time.monotonic() < until:
            if stop.is_set():
                return
            self.serve(POLL_S)

    def await_actions(self, seconds: float) -> None:
        until = time.monotonic() + seconds
        while self.side and self.side.awaits_action() and (left := until - time.monotonic()) > 0:
            self.serve(min(max(left, 0.001), POLL_S))

    def serve(self, wait_s: float) -> bool:
        """Take in the nodes' messages. Returns whether any node has just been welcomed."""
        for peer, frames in self._router.receive(wait_s):
            try:
                self._handle(peer, wire.decode_request(*frames))
            except (wire.WireError, RunError) as error:
                self._router.send(peer, wire.Refusal(str(error), fatal=peer not in self._hellos))
        if (now := time.monotonic()) >= self._check_at:
            self._check_at = now + POLL_S
            self._check_peers()
        waiting = self._hellos.keys() - self._ports.keys() if self.side and self.side.info else ()
        for peer in waiting:
            self._welcome(peer)
        return bool(waiting)

    def _handle(self, peer: bytes, message: wire.Request) -> None:
        if isinstance(message, wire.Hello):
            self._check_peers()  # the node may be one that has just been restarted
            self._check_hello(message)
            self._hellos[peer] = message
        elif isinstance(message, wire.Bye):
            self._forget(peer)
        elif peer in self._ports:
            self._ports[peer].accept(message.slot, message.action)
        else:
            raise RunError("it has not been welcomed")

    def _check_hello(self, hello: wire.Hello) -> None:
        spec, train = self._spec, hello.decision_slots
        if hello.node not in spec.stays:
            raise RunError(f"node {hello.node} is not on {spec.device.address}")
        fits = 1 <= train <= MAX_DECISION_SLOTS and train % spec.timing.train == 0
        foreign = hello.is_foreign_to(spec.timing.scenario)
        if foreign or hello.channels != spec.channels or not fits:
            raise RunError(wire.OTHER_SCENARIO)
        if any(other.node == hello.node for other in self._hellos.values()):
            raise RunError(f"node {hello.node} is already connected")

    def _welcome(self, peer: bytes) -> None:
        assert self.side and self.side.info
        info = self.side.info
        hello, post = self._hellos[peer], functools.partial(self._router.send, peer)
        post(wire.Welcome(info.run_id, info.settings | {"shared": True}))
        post(wire.Note(self.side.reading(Locked)))
        stays = self._spec.stays[hello.node]
        port = NodePort(hello.node, hello.channels, hello.decision_slots, stays, post)
        self._ports[peer] = self.side.ports[hello.node] = port

    def _check_peers(self) -> None:
        for peer in list(self._hellos):
            if not self._router.send(peer, wire.Alive()):
                self._forget(peer)

    def _forget(self, peer: bytes) -> None:
        self._hellos.pop(peer, None)
        if self.side and (port := self._ports.pop(peer, None)):
            del self.side.ports[port.node]


if __name__ == "__main__":  # as `csm-mab run` launches it
    run_launched(RadioSpec, functools.partial(run_radio, begin=(flag := Flag())), flag)
