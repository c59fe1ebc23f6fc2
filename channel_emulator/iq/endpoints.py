"""The sockets at which virtual radios appear: an iiod server, or a pair of ZeroMQ streams."""

import contextlib
import math
import selectors
import socket
import struct
from typing import Protocol

import msgspec
import numpy as np
import zmq

from channel_emulator.iq.front_end import ADC_COUNTS
from channel_emulator.iq.iiod import Session
from channel_emulator.iq.pluto import VirtualPluto
from channel_emulator.iq.transceiver import Receiving, Sending, Transceiver
from sdr_node.drivers.device import Device
from sdr_node.errors import InputError
from sdr_node.phy.band import Samples

IIOD_PORT = 30431
_MAX_CONNECTIONS = 12
_MAX_INBOX_BYTES = 1 << 25


class Endpoint(Protocol):
    """Registers its sockets with a callback as their data, to be called when they are readable."""

    #: With the port that it was given, if it asked for any.
    device: Device

    def serve(self) -> float:
        """Do what can be done now, and return the air's time at which there will be more."""

    def close(self) -> None: ...


def host_and_port(address: str) -> tuple[str, int]:
    """Of `ip:HOST`, `ip:HOST:PORT` or `tcp://HOST:PORT`."""
    host, _, port = address.partition(":")[2].removeprefix("//").partition(":")
    return host, int(port) if port.isdigit() else IIOD_PORT


class IiodEndpoint:
    def __init__(
        self, radio: Transceiver, device: Device, selector: selectors.BaseSelector
    ) -> None:
        self._radio, self._pluto, self._selector = radio, VirtualPluto(radio), selector
        self._connections: list[_Connection] = []
        host, port = host_and_port(device.address)
        try:
            self._listener = socket.create_server((host, port))
        except (OSError, OverflowError) as error:
            raise InputError(f"cannot listen at {device.address}: {error}") from None
        address = f"ip:{host}:{self._listener.getsockname()[1]}"
        self.device = msgspec.structs.replace(device, address=address)
        selector.register(self._listener, selectors.EVENT_READ, self._accept)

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
            self._connections.append(connection := _Connection(peer, self._pluto))
            self._selector.register(peer, selectors.EVENT_READ, connection.receive)

    def _drop(self, connection: "_Connection") -> None:
        self._connections.remove(connection)
        self._selector.unregister(connection.peer)
        connection.session.close()
        connection.peer.close()


class _Connection:
    def __init__(self, peer: socket.socket, pluto: VirtualPluto) -> None:
        peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        peer.setsockopt(socket.SOL_SOCKET, socket.SO_SNDTIMEO, struct.pack("ll", 1, 0))
        self.peer, self.session = peer, Session(pluto, self._send)
        self.due, self.over = math.inf, False
        self._steps = self.session.run()

    def receive(self) -> None:
        try:
            data = self.peer.recv(1 << 16)  # any more, and malloc maps fresh pages each time
        except OSError:
            data = b""
        self.session.inbox += data
        self.over = not data or len(self.session.inbox) > _MAX_INBOX_BYTES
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


class ZeromqEndpoint:
    """Complex floats: a reply with one buffer for each request, and whatever is pushed.

    There is no control channel, so the radio is tuned and its gains are set as the device says.
    """

    def __init__(
        self, radio: Transceiver, device: Device, selector: selectors.BaseSelector, block: int
    ) -> None:
        self._radio, self._block = radio, block
        radio.front.rx_gain_db, radio.front.tx_gain_db = device.rx_gain_db, device.tx_gain_db
        self._asking: list[bytes] | None = None
        self._reader = b""
        self._pushed: Samples = np.empty(0, np.complex64)
        self._context = zmq.Context()
        self._rx, self._tx = self._context.socket(zmq.ROUTER), self._context.socket(zmq.PULL)
        self._rx.maxmsgsize, self._tx.maxmsgsize = 1024, _MAX_INBOX_BYTES
        self._tx.reconnect_ivl = 10
        try:
            self._rx.bind(device.address.removesuffix(":0") + ":*" * device.address.endswith(":0"))
            self._tx.connect(device.tx_address or "")
        except zmq.ZMQError as error:
            self.close()
            raise InputError(f"cannot serve {device.address}: {error.strerror}") from None
        address = self._rx.getsockopt_string(zmq.LAST_ENDPOINT)
        self.device = msgspec.structs.replace(device, address=address)
        for stream in self._rx, self._tx:  # only to wake the server, which always calls serve()
            selector.register(stream.fileno(), selectors.EVENT_READ, lambda: None)

    def serve(self) -> float:
        return min(self._serve_rx(), self._serve_tx())

    def close(self) -> None:
        self._context.destroy(linger=0)

    def _serve_rx(self) -> float:
        radio = self._radio
        while _readable(self._rx) or self._asking:
            if _readable(self._rx):
                self._asking = self._rx.recv_multipart()
            assert self._asking
            if not radio.rx or self._asking[0] != self._reader:  # a new client gets a new stream
                self._reader, radio.rx = self._asking[0], Receiving(radio, self._block)
            if (counts := radio.rx.read()) is None:
                return radio.rx.ready_at()
            self._rx.send_multipart(
                [self._reader, b"", (counts / np.float32(ADC_COUNTS)).tobytes()]
            )
            self._asking = None
        return math.inf

    def _serve_tx(self) -> float:
        radio = self._radio
        while True:
            while _readable(self._tx) and len(self._pushed) < self._block:
                data = self._tx.recv()
                pushed = np.frombuffer(data, np.complex64, len(data) // 8)
                self._pushed = np.concatenate([self._pushed, pushed])
            if len(self._pushed) < self._block:
                # With no LO to leave on, it is off the air once it has played out what it had.
                if radio.tx and radio.tx.horizon() < radio.now - 0.1:
                    radio.tx, radio.front.tx_on = None, False
                return math.inf
            radio.tx, radio.front.tx_on = radio.tx or Sending(radio), True
            if not radio.tx.has_room():
                return radio.tx.ready_at()
            parts = np.nan_to_num(self._pushed[: self._block].view(np.float32)).clip(-1, 1)
            radio.tx.write(parts.view(np.complex64))
            self._pushed = self._pushed[self._block :]


def _readable(stream: "zmq.Socket[bytes]") -> bool:
    return bool(int(stream.getsockopt(zmq.EVENTS)) & zmq.POLLIN)
