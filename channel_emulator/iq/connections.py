"""A listening socket at which a virtual device serves its clients.

A client's session is a generator. It yields the time at which it wants to go on, or infinity when
only more bytes can help, so that one thread serves every connection by the air's clock.
"""

import contextlib
import math
import selectors
import socket
import struct
from collections.abc import Callable, Generator
from typing import Protocol, TypeVar

from channel_emulator.iq.transceiver import Transceiver
from sdr_node.drivers.device import Device

Result = TypeVar("Result")
Waits = Generator[float, None, Result]
Send = Callable[[bytes], None]

MAX_INBOX_BYTES = 1 << 25
_MAX_CONNECTIONS = 12


class ClientSession(Protocol):
    inbox: bytearray

    def run(self) -> Waits[None]: ...

    def close(self) -> None: ...


def take_bytes(inbox: bytearray, count: int) -> Waits[bytearray]:
    while len(inbox) < count:
        yield math.inf
    taken = inbox[:count]
    del inbox[:count]
    return taken


class SocketEndpoint:
    def __init__(
        self,
        radio: Transceiver,
        device: Device,
        listener: socket.socket,
        selector: selectors.BaseSelector,
        new_session: Callable[[Send], ClientSession],
    ) -> None:
        self.device = device
        self._radio, self._listener, self._selector = radio, listener, selector
        self._new_session = new_session
        self._connections: list[_Connection] = []
        selector.register(listener, selectors.EVENT_READ, self._accept)

    def serve(self) -> float:
        radio, soonest = self._radio, math.inf
        for connection in self._connections[:]:
            if connection.due <= radio.now:
                connection.resume()
            if connection.over or radio.cut_due:
                self._drop(connection)
            else:
                soonest = min(soonest, connection.due)
        radio.cut_due = False
        return soonest

    def close(self) -> None:
        for connection in self._connections[:]:
            self._drop(connection)
        self._listener.close()

    def _accept(self) -> None:
        with contextlib.suppress(OSError):
            peer, _ = self._listener.accept()
            if len(self._connections) >= _MAX_CONNECTIONS:
                peer.close()
                return
            self._connections.append(connection := _Connection(peer, self._new_session))
            self._selector.register(peer, selectors.EVENT_READ, connection.receive)

    def _drop(self, connection: "_Connection") -> None:
        self._connections.remove(connection)
        self._selector.unregister(connection.peer)
        connection.session.close()
        connection.peer.close()


class _Connection:
    def __init__(self, peer: socket.socket, new_session: Callable[[Send], ClientSession]) -> None:
        if peer.family != socket.AF_UNIX:
            peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        peer.setsockopt(socket.SOL_SOCKET, socket.SO_SNDTIMEO, struct.pack("ll", 1, 0))
        self.peer, self.session = peer, new_session(self._send)
        self.due, self.over = math.inf, False
        self._steps = self.session.run()

    def receive(self) -> None:
        try:
            data = self.peer.recv(1 << 16)  # any more, and malloc maps fresh pages each time
        except OSError:
            data = b""
        self.session.inbox += data
        self.over = not data or len(self.session.inbox) > MAX_INBOX_BYTES
        self.due = 0.0

    def resume(self) -> None:
        try:
            self.due = next(self._steps)
        except (StopIteration, ConnectionError):
            self.over = True

    def _send(self, data: bytes) -> None:
        try:
            self.peer.sendall(data)
        except OSError:
            raise ConnectionError from None
