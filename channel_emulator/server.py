"""The emulator as a ZeroMQ server. It gives the slot scheduler a socket, a clock and a log."""

import time
from collections.abc import Callable
from pathlib import Path
from threading import Event as Flag
from typing import NamedTuple

import msgspec
import zmq
from zmq.auth.thread import ThreadAuthenticator

from channel_emulator.medium import Medium
from channel_emulator.slot_scheduler import SlotScheduler, Timing
from channel_emulator.truth import TruthLog
from channel_emulator.world import World
from sdr_node.errors import InputError
from sdr_node.lifecycle import POLL_S
from sdr_node.log import Event
from sdr_node.transport import wire
from sdr_node.transport.keys import Keys

# ZeroMQ cuts off a peer that sends more than this, before the message takes up memory.
_MAX_FRAME_BYTES = 1 << 20
# So that a flood of messages cannot keep slots from being judged.
_MAX_BATCH = 1024


class EmulatorSpec(msgspec.Struct, frozen=True):
    run_id: str
    run_dir: str
    world: World
    timing: Timing
    address: str = "tcp://127.0.0.1:*"
    keys: Keys | None = None


class _Trust(NamedTuple):
    key: bytes

    def callback(self, domain: str, key: bytes) -> bool:
        return key == self.key


class Server:
    """Binds at once, so that a bad address shows before a run folder is made."""

    def __init__(self, address: str, keys: Keys | None = None) -> None:
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.ROUTER)
        self._authenticator = ThreadAuthenticator(self._context) if keys else None
        if keys and self._authenticator:
            self._authenticator.start()
            self._authenticator.configure_curve_callback("*", _Trust(keys.trusted.encode()))
            self._socket.curve_publickey = keys.public.encode()
            self._socket.curve_secretkey = keys.secret.encode()
            self._socket.curve_server = True
        self._socket.router_mandatory = True  # sending to a dead peer fails, which reveals it
        self._socket.maxmsgsize = _MAX_FRAME_BYTES
        self._socket.sndtimeo = 0
        try:
            self._socket.bind(address)
        except zmq.ZMQError as error:
            self.close()
            raise InputError(
                f"cannot listen on '{address}': {zmq.strerror(error.errno or 0)}; "
                "give a free address like tcp://127.0.0.1:5555"
            ) from None
        self.address = self._socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def serve(
        self,
        spec: EmulatorSpec,
        stop: Flag,
        on_progress: Callable[[int], None],
        on_notice: Callable[[str], None],
    ) -> bool:
        """Serve one run until it ends or `stop` is set. Returns whether it reached its end."""
        with TruthLog(Path(spec.run_dir), spec.run_id, spec.world) as log:

            def note(event: Event) -> None:
                log.note(event)
                if notice := _describe(event):
                    on_notice(notice)

            medium = Medium(spec.world, log.append_block)
            scheduler = SlotScheduler(
                spec.run_id, spec.world, medium, spec.timing, self._send, note, time.monotonic()
            )
            flush_at = 0.0
            try:
                while not scheduler.finished and not stop.is_set():
                    now = time.monotonic()
                    if now >= flush_at:
                        flush_at = now + POLL_S
                        medium.flush()
                        log.flush()
                        on_progress(medium.slot)
                    self._receive(scheduler, scheduler.tick(now))
            finally:
                scheduler.dismiss()
                medium.flush()
            on_progress(medium.slot)
            return scheduler.finished

    def close(self) -> None:
        self._socket.close(linger=1000)  # first: with no authenticator, any key would be let in
        if self._authenticator:
            self._authenticator.stop()
        self._context.term()

    def _send(self, peer: bytes, message: wire.Reply) -> bool:
        try:
            self._socket.send(peer, zmq.SNDMORE)
            self._socket.send(wire.encode(message))
        except zmq.ZMQError:
            return False
        return True

    def _receive(self, scheduler: SlotScheduler, wait_s: float) -> None:
        # A poll counts whole milliseconds, so the last fraction of one is spent spinning.
        timeout_ms = int(wait_s * 1e3)
        for _ in range(_MAX_BATCH):
            if scheduler.finished or not self._socket.poll(timeout_ms):
                return
            peer, *frames = self._socket.recv_multipart()
            scheduler.handle(peer, frames, time.monotonic())
            timeout_ms = 0


def _describe(event: Event) -> str | None:
    detail = event.detail
    if event.kind == "dropped":
        return f"slot {event.slot:,}: node {detail['node']} was dropped: {detail['reason']}"
    if event.kind == "refused":
        return f"slot {event.slot:,}: refused a message: {detail['reason']}"
    if event.kind == "connected" and event.slot > 0:
        return f"slot {event.slot:,}: node {detail['node']} connected"
    return None
