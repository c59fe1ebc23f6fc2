"""The radio interface, as a client of another process: the emulator, or a shared radio."""

import contextlib
import math

import zmq

from sdr_node.errors import HopelessRunError, InputError, RunError
from sdr_node.logs.events import Event, RadioInfo, Refused
from sdr_node.process.clock import AwakeClock
from sdr_node.process.stopping import POLL_S
from sdr_node.radios.routes import EMULATOR_TIMEOUTS, EmulatorRoute, SharedRoute
from sdr_node.slots import Action
from sdr_node.transport import wire
from sdr_node.transport.wire import Enter, Over, Report


class RemoteRadio:
    def __init__(
        self,
        route: EmulatorRoute | SharedRoute,
        node: int,
        channels: int,
        train: int,
        scenario: int,
        needs_collisions: bool = False,
    ) -> None:
        self._route = route
        self._server = "the emulator" if isinstance(route, EmulatorRoute) else "the radio's process"
        self._slot, self._clock, self._heard_at = 0, AwakeClock(), 0.0
        timeouts = EMULATOR_TIMEOUTS if isinstance(route, EmulatorRoute) else 1
        self._patience_s = timeouts * route.timeout_s
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.DEALER)
        self._socket.sndtimeo = self._socket.linger = int(POLL_S * 1e3)
        self._socket.maxmsgsize = self._most_bytes = wire.most_reply_bytes(channels)
        # A host that is cut off closes no connection, so have this one's kernel find that out.
        self._socket.tcp_keepalive = self._socket.tcp_keepalive_idle = 1
        self._socket.tcp_keepalive_intvl = 1
        self._socket.tcp_maxrt = math.ceil(route.timeout_s * 1e3)
        self._monitor: zmq.Socket[bytes] | None = None
        self._poller = zmq.Poller()
        self._poller.register(self._socket, zmq.POLLIN)
        if isinstance(route, SharedRoute):
            self._watch_connection()
        elif route.keys:
            self._socket.curve_publickey = route.keys.public.encode()
            self._socket.curve_secretkey = route.keys.secret.encode()
            self._socket.curve_serverkey = route.keys.trusted.encode()
        try:
            self._socket.connect(route.address)
        except zmq.ZMQError as error:
            self._context.destroy(linger=0)
            raise InputError(
                f"cannot connect to '{route.address}' ({error.strerror}); "
                "write it like tcp://127.0.0.1:5555"
            ) from None
        self._post(wire.Hello(node, channels, train, scenario, needs_collisions))

    def open(self) -> RadioInfo | None:
        match self._fetch():
            case wire.Welcome(run_id, settings):
                self._watch_connection()  # until now, an emulator might have come and gone
                emulator = {"radio": "emulator", "address": self._route.address}
                return RadioInfo(run_id, settings or emulator)
            case wire.Refusal() as refusal:
                raise self._refused(refusal)
        # ZeroMQ gives a server up for good if it breaks the protocol.
        if not self._monitor and not self._socket.poll(0, zmq.POLLOUT):
            raise RunError(
                f"no emulator answered at {self._route.address}: the server there uses other keys, "
                f"or sent a message over the limit of {self._most_bytes:,} bytes; check "
                "the address, and give both the same --keys or none"
            )
        if self._clock.now() - self._heard_at <= self._route.wait_s:  # a searching radio speaks up
            return None
        if isinstance(self._route, SharedRoute):
            raise RunError(
                f"this node shares its radio, and no process served that within "
                f"{self._route.wait_s:g} s; start 'csm-mab radio', or the responder if it is on it"
            )
        raise RunError(
            f"no emulator answered at {self._route.address} within {self._route.wait_s:g} s; "
            "start one with 'csm-mab emulator', and give both the same --keys or none"
        )

    def send(self, slot: int, action: Action) -> None:
        self._slot = slot
        self._post(wire.Act(slot, action))

    def receive(self) -> Report | Enter | Event | Over | None:
        message = self._fetch()
        if message is None and self._clock.now() - self._heard_at > self._patience_s + POLL_S:
            raise self._lost(f"nothing heard for {self._patience_s:g} s")
        if isinstance(message, Report | Enter | Over):
            return message
        if isinstance(message, wire.Note):
            return message.event
        if isinstance(message, wire.Refusal):
            if message.fatal:
                raise self._refused(message)
            return Refused(self._slot, message.reason)
        return None

    def close(self) -> None:
        self._post(wire.Bye())
        if self._monitor:
            self._socket.disable_monitor()
            self._monitor.close()
        self._socket.close()
        self._context.term()

    def _refused(self, refusal: wire.Refusal) -> RunError:
        if isinstance(self._route, SharedRoute):
            failure = HopelessRunError if refusal.hopeless else RunError
            return failure(f"its radio cannot serve it: {refusal.reason}", second_hand=True)
        return RunError(f"the emulator refused this node: {refusal.reason}")

    def _post(self, message: wire.Request) -> None:
        # If it cannot be sent, no answer comes, and receive() reports the server lost.
        with contextlib.suppress(zmq.Again):
            self._socket.send(wire.encode(message))

    def _lost(self, reason: str) -> RunError:
        return RunError(f"lost {self._server} at {self._route.address}: {reason}")

    def _fetch(self) -> wire.Reply | None:
        ready = self._poller.poll(int(POLL_S * 1e3))
        # Whatever came before the connection closed is read first.
        if ready and ready[0][0] is not self._socket and not self._socket.poll(0):
            raise self._disconnected()
        if not ready:
            return None
        self._heard_at = self._clock.now()
        try:
            return wire.decode_reply(self._socket.recv())
        except wire.WireError as error:
            raise RunError(
                f"cannot understand the server at {self._route.address}: {error}"
            ) from None

    def _watch_connection(self) -> None:
        """ZeroMQ would connect again unseen, and the messages under way would be missing."""
        if not self._monitor:
            self._monitor = self._socket.get_monitor_socket(zmq.EVENT_DISCONNECTED)
            self._poller.register(self._monitor, zmq.POLLIN)

    def _disconnected(self) -> RunError:
        if isinstance(self._route, EmulatorRoute):
            return self._lost("it has died, or the connection was cut")
        if self._route.device:  # on one host, only death closes the connection
            from sdr_node.drivers.factory import silence_device

            silence_device(self._route.device)
        return RunError(
            "its radio's process has died; start that again, and then this node", second_hand=True
        )
