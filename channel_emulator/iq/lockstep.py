"""The air's side of `sdr_node.mac.lockstep`: how far time may go without one radio's host.

A host with samples queued to send cannot change what is on the air until they run out, so time may
go that far while it works. Any further, and time must find it at rest: waiting for a buffer that is
still to come, with all that it wrote in the device. So its speed never shows in a sample.
"""

import contextlib
import math
import selectors
import socket

from channel_emulator.iq.transceiver import Transceiver
from sdr_node.mac.lockstep import BEGIN, LEAVING, PROGRESS


class HostLockstep:
    def __init__(self, radio: Transceiver, path: str, selector: selectors.BaseSelector) -> None:
        #: Whether the air has given up waiting for the host, until that speaks again.
        self.stalled = False
        self._radio, self._selector = radio, selector
        self._host: socket.socket | None = None
        self._told_to_begin = False
        self._read: int | None = None
        self._written = 0
        self._listener = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        self._listener.bind(path)
        self._listener.listen()
        selector.register(self._listener, selectors.EVENT_READ, self._accept)

    @property
    def connected(self) -> bool:
        return self._host is not None

    def serve(self) -> float:
        """Returns the air's time at which there will be more to do."""
        radio = self._radio
        if self._host and not self._told_to_begin and radio.begun:
            self._told_to_begin = True
            with contextlib.suppress(OSError):  # reading shows that it has gone
                self._host.send(BEGIN.pack(radio.rx.delivered if radio.rx else 0))
        if (leaves_at := self._leaves_at()) > radio.now:
            return leaves_at
        if radio.tx:  # the driver's own commands would reach the device at no fixed time
            radio.front.tx_on = False
        self._drop()
        return math.inf

    def at_rest(self) -> bool:
        rx, tx = self._radio.rx, self._radio.tx
        waits = rx is not None and rx.awaited and rx.delivered == self._read
        return waits and (self._radio.written >= self._written or bool(tx and not tx.has_room()))

    def horizon(self) -> float:
        radio = self._radio
        if self.at_rest() or self._leaves_at() < math.inf:  # time stops where it is next served
            return math.inf
        if radio.rx and radio.tx and not radio.tx.stalled:
            return min(radio.rx.horizon(), radio.tx.horizon())
        return radio.now

    def close(self) -> None:
        self._drop()
        self._listener.close()

    def _leaves_at(self) -> float:
        radio = self._radio
        if self._read != LEAVING or radio.written < self._written:
            return math.inf
        return radio.tx.horizon() if radio.tx and radio.front.tx_on else radio.now

    def _accept(self) -> None:
        if self._host:  # a restarted one's turn comes once the last has been read to its end
            return
        self._host, _ = self._listener.accept()
        self._selector.register(self._host, selectors.EVENT_READ, self._receive)
        self._told_to_begin = self.stalled = False
        self._radio.written = self._written = 0

    def _receive(self) -> None:
        assert self._host
        try:
            message = self._host.recv(PROGRESS.size)
        except OSError:
            message = b""
        if len(message) == PROGRESS.size:
            (self._read, self._written), self.stalled = PROGRESS.unpack(message), False
        else:
            self._drop()

    def _drop(self) -> None:
        if self._host:
            self._selector.unregister(self._host)
            self._host.close()
        self._host = self._read = None
