"""The radio interface, implemented as a client of the ZeroMQ emulator."""

import contextlib
import time

import zmq

from sdr_node.errors import InputError, RunError
from sdr_node.lifecycle import POLL_S
from sdr_node.log import Event, Network
from sdr_node.radios.links import EmulatorLink
from sdr_node.slots import Action
from sdr_node.transport import wire
from sdr_node.transport.wire import Enter, Over, Report


class EmulatedRadio:
    def __init__(self, link: EmulatorLink, node: int, channels: int) -> None:
        self._link = link
        self._slot = 0
        self._silences = 0
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.DEALER)
        self._socket.rcvtimeo = self._socket.sndtimeo = self._socket.linger = int(POLL_S * 1e3)
        if link.keys:
            self._socket.curve_publickey = link.keys.public.encode()
            self._socket.curve_secretkey = link.keys.secret.encode()
            self._socket.curve_serverkey = link.keys.trusted.encode()
        try:
            self._socket.connect(link.address)
        except zmq.ZMQError as error:
            self._context.destroy(linger=0)
            raise InputError(
                f"cannot connect to '{link.address}' ({error.strerror}); "
                "write it like tcp://127.0.0.1:5555"
            ) from None
        self._post(wire.Hello(node, channels))
        self._give_up_at = time.monotonic() + link.wait_s

    def open(self) -> Network | None:
        match self._fetch():
            case wire.Welcome(run_id):
                return Network(run_id, {"radio": "emulator", "address": self._link.address})
            case wire.Refusal(reason):
                raise RunError(f"the emulator refused this node: {reason}")
        if time.monotonic() > self._give_up_at:
            raise RunError(
                f"no emulator answered at {self._link.address} within {self._link.wait_s:g} s; "
                "start one with 'csm-mab emulator', and give both the same --keys or none"
            )
        return None

    def send(self, slot: int, action: Action) -> None:
        self._slot = slot
        self._post(wire.Act(slot, action))

    def receive(self) -> Report | Enter | Event | Over | None:
        message = self._fetch()
        # Count the waits, not the clock: time spent suspended is not the emulator's fault.
        self._silences = self._silences + 1 if message is None else 0
        if self._silences * POLL_S > self._link.timeout_s + POLL_S:
            raise RunError(
                f"lost the emulator at {self._link.address}: "
                f"nothing heard for {self._link.timeout_s:g} s"
            )
        if isinstance(message, Report | Enter | Over):
            return message
        if isinstance(message, wire.Refusal):
            if message.fatal:
                raise RunError(f"the emulator refused this node: {message.reason}")
            return Event("refused", self._slot, {"reason": message.reason})
        return None

    def close(self) -> None:
        self._post(wire.Bye())
        self._socket.close()
        self._context.term()

    def _post(self, message: wire.Request) -> None:
        # If it cannot be sent, no answer comes, and receive() reports the emulator lost.
        with contextlib.suppress(zmq.Again):
            self._socket.send(wire.encode(message))

    def _fetch(self) -> wire.Reply | None:
        try:
            return wire.decode_reply(self._socket.recv())
        except zmq.Again:
            return None
        except wire.WireError as error:
            raise RunError(
                f"cannot understand the server at {self._link.address}: {error}"
            ) from None
